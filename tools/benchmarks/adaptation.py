"""What speaker adaptation gives on AN4, with and without speaker labels, and beside decode_fmllr.sh.

It prints Markdown tables, and needs KALDI_ROOT. A model that the work folder already has is reused.
"""

import argparse
import shutil
from collections.abc import Callable
from pathlib import Path

from scores import ONE_WEIGHT, by_kaldi, by_us, print_heading, print_row, scored, trained_on
from task import JOBS, KALDI_ROOT, Task
from timing import NPB, measure

# From an utterance's id and its true speaker to its label.
_LABELS: dict[str, Callable[[str, str], str]] = {
    "true": lambda utterance, speaker: speaker,
    "none": lambda utterance, speaker: utterance,
    "all the same": lambda utterance, speaker: "all",
}
_SHORT_FRAMES = 200


def relabelled(task: Task, labels: str, most_frames: float) -> Path:
    """The test set's utterances up to a length, with other speaker labels."""
    folder = task.folder / "data" / f"test_{labels.replace(' ', '_')}_{most_frames}"
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir()
    tables = {
        name: dict(line.split(maxsplit=1) for line in (task.test / name).read_text().splitlines())
        for name in ("feats.scp", "text", "utt2spk", "utt2num_frames")
    }
    tables["utt2spk"] = {name: _LABELS[labels](name, speaker) for name, speaker in tables["utt2spk"].items()}
    kept = [name for name, frames in tables["utt2num_frames"].items() if int(frames) <= most_frames]
    for file, table in tables.items():
        (folder / file).write_text("".join(f"{name} {table[name]}\n" for name in kept))
    return folder


def error(exp: Path, data: Path) -> str:
    measure(*NPB, "decode", exp, data, exp / data.name, "--lm-weight", ONE_WEIGHT.weights[0], "--nj", JOBS)
    score = scored(data, exp / data.name / "text", ONE_WEIGHT)
    return f"{score.percent:.2f} ({sum(score.errors.values())} of {sum(score.words.values())})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="what egs/an4/prepare.py made")
    parser.add_argument("--work", type=Path, default=Path("exp/bench"), help="keeps all models")
    parser.add_argument("--kaldi-sat", type=Path, help="what train_sat.sh made of it, to import and decode")
    arguments = parser.parse_args()
    if not KALDI_ROOT:
        parser.error("set KALDI_ROOT to a built Kaldi")
    task = Task(arguments.corpus, 0, arguments.work)
    plain, adapted = (trained_on(task, f"adapt/{kind}", "--adapt", kind).exp for kind in ("none", "fmllr"))

    print_heading("Speaker labels of the test set", "`--adapt none`", "`--adapt fmllr`")
    for labels in _LABELS:
        data = relabelled(task, labels, float("inf"))
        print_row(labels, error(plain, data), error(adapted, data))
    data = relabelled(task, "none", _SHORT_FRAMES)
    print_row("none, and at most 2 s long", error(plain, data), error(adapted, data))

    pairs = {"`--adapt fmllr`": (adapted, adapted)}
    if arguments.kaldi_sat:
        theirs, imported = arguments.kaldi_sat.absolute(), task.folder / "adapt/imported"
        measure(*NPB, "import", theirs, imported, "--lang", task.kaldi_lang)
        pairs["`train_sat.sh`, imported"] = (theirs, imported)
    print_heading("Model", "`decode_fmllr.sh`", "`kaldi-npb decode`")
    for name, (theirs, ours) in pairs.items():
        scores = by_kaldi(task, theirs, ONE_WEIGHT), by_us(task, ours, ONE_WEIGHT)
        print_row(name, *(f"{score.percent:.2f}" for score in scores))


if __name__ == "__main__":
    main()
