"""Measures the tables of docs/boundaries.md."""

import argparse
import csv
import os
import shutil
import signal
import subprocess
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import soundfile
from mismatches import RATE, Clip, cases, write_recording
from timing import NPB, Run, machine, measure

_SILENCE = {"sil", "sp", "spn"}
_MFA_FACTOR = 5


def read_ctm(path: Path) -> dict[str, list[tuple[str, tuple[float, float]]]]:
    labels = defaultdict(list)
    for name, _, start, length, label, *_ in map(str.split, path.read_text("utf-8").splitlines()):
        if label.lower() not in _SILENCE:
            labels[name].append((label, (float(start), float(start) + float(length))))
    return labels


def align(exp: Path, data: Path, out: Path) -> tuple[Run, list[dict[str, str]]]:
    """Also gives the rows of words.csv."""
    shutil.rmtree(out, ignore_errors=True)
    run = measure(*NPB, "align", exp, data, out, "--nj", 1, "--format", "ctm")
    with open(out / "words.csv", encoding="utf-8-sig", newline="") as file:
        return run, list(csv.DictReader(file))


def train(data: Path, lexicon: Path, exp: Path, *options: object) -> Run:
    return measure(*NPB, "train", data, exp, "--lang", lexicon, "--nj", 1, "--restart", *options)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def within(errors: np.ndarray, milliseconds: int) -> str:
    """A boundary that was not placed, which is NaN, misses every tolerance."""
    return f"{np.mean(np.abs(errors) <= milliseconds / 1000 + 1e-6):.1%}"


def word_errors(words: list[dict[str, str]], truth: np.ndarray) -> np.ndarray:
    """(spoken words, 2) seconds."""
    found = [
        (np.nan,) * 2 if w["mark"] == "unplaced" else (float(w["start"]), float(w["end"])) for w in words
    ]
    return (found - truth)[~np.isnan(truth[:, 0])]


def marks(arguments: argparse.Namespace) -> None:
    """Train on a folder of recordings, and score against a CTM file of people's marks."""
    exp, out, reference = arguments.work / "marks", arguments.work / "out", read_ctm(arguments.reference)
    seconds = train(arguments.corpus, arguments.lexicon, exp, "--preset", arguments.preset).cpu_seconds
    seconds += align(exp, arguments.corpus, out)[0].cpu_seconds
    found, errors = read_ctm(out / f"{arguments.tier}.ctm"), defaultdict(list)
    for name, labels in sorted(reference.items()):
        wanted, got = (np.array([span for _, span in each]) for each in (labels, found[name]))
        errors[name.partition("-")[0]] += list(got - wanted if len(got) == len(wanted) else np.nan * wanted)
    row("Speakers", "Mean, ms", "Within 10 ms", "Within 20 ms", "Within 100 ms")
    speakers = list(errors.values())
    for title, part in (
        ("First, third, ...", speakers[::2]),
        ("The others", speakers[1::2]),
        ("All", speakers),
    ):
        own = np.concatenate(part)
        row(title, f"{1000 * np.nanmean(np.abs(own)):.1f}", *(within(own, ms) for ms in (10, 20, 100)))
    print(f"Training and aligning took {seconds:.0f} processor seconds.", flush=True)
    if arguments.mfa:
        print(mfa_time(arguments, _MFA_FACTOR * seconds))


def mfa_time(arguments: argparse.Namespace, limit: float) -> str:
    """Runs `mfa train` until it ends, or has used `limit` processor seconds."""
    work = arguments.work.absolute() / "mfa"
    shutil.rmtree(work, ignore_errors=True)
    work.mkdir()
    path = f"{arguments.mfa}{os.pathsep}{os.environ['PATH']}"
    environment = os.environ | {
        "PATH": path,
        "MFA_ROOT_DIR": str(work),
        "PYTHONPATH": "",
        "OMP_NUM_THREADS": "1",
    }
    command = [
        arguments.mfa / "mfa",
        "train",
        arguments.corpus,
        arguments.lexicon,
        work / "model.zip",
        "-j",
        "1",
    ]
    used: dict[int, float] = {}  # what a process uses in its last second is missed, which favours MFA
    with open(work / "log", "w") as log:
        process = subprocess.Popen(command, env=environment, stdout=log, stderr=log, start_new_session=True)
        try:
            while process.poll() is None and sum(used.values()) < limit:
                with suppress(psutil.Error):
                    parent = psutil.Process(process.pid)
                    used |= {each.pid: sum(each.cpu_times()[:2]) for each in (parent, *parent.children(True))}
                time.sleep(1)
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
    outcome = {None: "was stopped unfinished", 0: "ended"}.get(process.returncode, f"failed (see {log.name})")
    return f"mfa train {outcome} after {sum(used.values()):.0f} processor seconds."


def clips_of(exp: Path, data: Path, work: Path) -> list[Clip]:
    """The utterances of a data directory whose wav.scp names 16 kHz files, with the model's times."""
    align(exp, data, work / "out")
    files = dict(line.split() for line in (data / "wav.scp").read_text().splitlines())
    words = read_ctm(work / "out/words.ctm")
    return [Clip(soundfile.read(data / files[name], dtype="int16")[0], [*own]) for name, own in words.items()]


def mismatches(arguments: argparse.Namespace) -> None:
    """Align joined utterances with each kind of mismatch, and score against their times when apart."""
    exp, work = arguments.exp, arguments.work
    clips = clips_of(exp, arguments.data, work)
    row("What does not match", "Within 20 ms", "Within 100 ms", "Unspoken words marked")
    for title, case in cases(clips[: len(clips) // 2], clips[len(clips) // 2 :]):
        truth = write_recording(work / "long", case)
        words = align(exp, work / "long", work / "out")[1]
        errors = word_errors(words, truth)
        marked = [
            bool(word["mark"]) for word, (start, _) in zip(words, truth, strict=True) if np.isnan(start)
        ]
        row(title, within(errors, 20), within(errors, 100), f"{np.mean(marked):.0%}" if marked else "")


def length(arguments: argparse.Namespace) -> None:
    """Align ever longer recordings, made of utterances drawn at random."""
    clips, rng = clips_of(arguments.exp, arguments.data, arguments.work), np.random.default_rng(0)
    seconds = np.mean([len(clip.samples) for clip in clips]) / RATE
    row("Minutes", "Processor seconds", "Peak memory, MiB", "Within 100 ms")
    for minutes in arguments.minutes:
        drawn = rng.integers(len(clips), size=round(60 * minutes / seconds))
        truth = write_recording(arguments.work / "long", [clips[place] for place in drawn])
        run, words = align(arguments.exp, arguments.work / "long", arguments.work / "out")
        memory = f"{run.megabytes * 1e6 / 2**20:.0f}"
        row(minutes, f"{run.cpu_seconds:.0f}", memory, within(word_errors(words, truth), 100))


def uncut(arguments: argparse.Namespace) -> None:
    """Train on all of a data directory as one recording, and score against EXP's times of the utterances."""
    work, clips = arguments.work, clips_of(arguments.exp, arguments.data, arguments.work)
    truth = write_recording(work / "long", clips)
    run = train(work / "long", arguments.lexicon, work / "uncut", "--preset", "align")
    errors = word_errors(align(work / "uncut", work / "long", work / "out")[1], truth)
    row("Minutes", "Processor seconds to train", "Peak memory, MiB", "Within 100 ms")
    row(
        f"{truth[-1, 1] / 60:.0f}",
        f"{run.cpu_seconds:.0f}",
        f"{run.megabytes * 1e6 / 2**20:.0f}",
        within(errors, 100),
    )


def confidence(arguments: argparse.Namespace) -> None:
    """Count the marked words of a data directory, and then replace a tenth of its words by others."""
    data, changed, out = arguments.data.absolute(), arguments.work / "replaced", arguments.work / "out"
    clean = align(arguments.exp, data, out)[1]
    words, rng = np.array([word["word"] for word in clean]), np.random.default_rng(0)
    wrong, text = rng.permutation(len(words)) < len(words) // 10, defaultdict(list)
    for word, replaced in zip(clean, wrong, strict=True):
        text[word["utterance"]].append(rng.choice(words[words != word["word"]]) if replaced else word["word"])
    shutil.rmtree(changed, ignore_errors=True)
    changed.mkdir()
    for path in set(data.iterdir()) - {data / "text"}:
        (changed / path.name).symlink_to(path)
    (changed / "text").write_text("".join(f"{name} {' '.join(own)}\n" for name, own in text.items()))
    scores = [float(word["confidence"]) for word in align(arguments.exp, changed, out)[1]]
    least = np.argsort(scores, kind="stable")[: wrong.sum()]
    row("Words", "Marked when clean", "Replaced words in the least confident tenth")
    row(len(words), f"{np.mean([bool(word['mark']) for word in clean]):.2%}", f"{wrong[least].mean():.0%}")


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/boundaries", description=__doc__)
    tables, commands = parser.add_subparsers(required=True), {}
    for table, paths in (
        (marks, "corpus lexicon reference"),
        (mismatches, "exp data"),
        (confidence, "exp data"),
        (length, "exp data"),
        (uncut, "exp data lexicon"),
    ):
        commands[table] = command = tables.add_parser(table.__name__, help=table.__doc__)
        for name in paths.split():
            command.add_argument(name, type=Path)
        command.add_argument("--work", type=Path, default=Path("exp/boundaries"))
        command.set_defaults(table=table)
    commands[marks].add_argument("--tier", choices=["phones", "words"], default="phones")
    commands[marks].add_argument("--preset", default="align")
    commands[marks].add_argument("--mfa", type=Path, metavar="BIN", help="the folder of mfa, to time it too")
    commands[length].add_argument("--minutes", type=int, nargs="+", default=[20, 60, 180])
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    print(machine(), flush=True)
    arguments.table(arguments)


if __name__ == "__main__":
    main()
