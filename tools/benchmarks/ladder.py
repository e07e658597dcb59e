"""Trains and scores Kaldi's GMM ladder on one corpus, and prints a Markdown table. It needs KALDI_ROOT.

The rungs are monophones, triphones, LDA+MLLT, SAT at three sizes from one alignment, and boosted MMI after
the best of those. The size and each weight are the best on the scored set, which flatters Kaldi.
"""

import argparse
import json
import re
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import NamedTuple

from scores import PHONES, WORDS, Score, Search, by_kaldi, print_heading, print_row
from task import JOBS, KALDI_ROOT, Task


def lda_mllt(splice: int = 3) -> str:
    """The command, with `splice` frames on each side. Kaldi's recipes have three."""
    return f"train_lda_mllt.sh --splice-opts '--left-context={splice} --right-context={splice}'"


class Ladder(NamedTuple):
    """What a recipe would choose for a corpus."""

    search: Search
    sizes: tuple[tuple[int, int], ...]  # leaves and Gaussians; the rungs below SAT have the middle one
    denominator: str = ""  # options of make_denlats.sh
    # The rungs below SAT only start it, and are not scored: monophones train on 500 utterances, and the
    # next two stop after 20 iterations of 35. By then final.mat has had its last update.
    quick_start: bool = False
    mmi: str = "--boost 0.1"  # options of train_mmi.sh
    splice: int = 3  # frames on each side, as many as our LDA takes on the corpus


LADDERS = {
    "an4": Ladder(WORDS, ((150, 1500), (300, 3000), (600, 6000))),
    # A phone loop's denominator lattices are dense, so their beams are narrower than the usual 13 and 7.
    # Such lattices often lack the transcript, so MMI drops the frames where they do.
    "speechocean762": Ladder(
        PHONES,
        ((375, 3000), (750, 6000), (1500, 12000)),
        "--beam 10 --lattice-beam 3",
        True,
        "--boost 0.1 --drop-frames true",
        splice=7,
    ),
}


class Rung(NamedTuple):
    command: str
    exp: Path
    cpu_seconds: float  # of training it, with the alignments and lattices that it starts from
    total_cpu_seconds: float  # with the rungs below it too
    score: Score


def climb(task: Task, leaves: Collection[int] = ()) -> Iterator[Rung]:
    """Each rung, as soon as it is scored. What the work folder already has is reused.

    `leaves` picks among the sizes of SAT; by default all are trained.
    """
    ladder, seconds = LADDERS[task.name], 0.0
    for name, command, own_seconds in _lower_rungs(task, ladder):
        seconds += own_seconds
        if not ladder.quick_start:
            exp = task.folder / "ladder" / name
            yield Rung(command, exp, own_seconds, seconds, by_kaldi(task, exp, ladder.search))
    adapted = []
    for size in (each for each in ladder.sizes if each[0] in leaves or not leaves):
        exp, command = task.folder / "ladder/sat_{}_{}".format(*size), "train_sat.sh {} {}".format(*size)
        own_seconds = _realigned_step(task, exp.name, command, "lda")
        adapted.append(
            Rung(command, exp, own_seconds, seconds + own_seconds, by_kaldi(task, exp, ladder.search))
        )
        yield adapted[-1]
    yield _boosted_mmi(task, ladder, min(adapted, key=lambda each: each.score.percent))


def best(task: Task, leaves: Collection[int] = ()) -> Rung:
    """Kaldi's best system."""
    return min(climb(task, leaves), key=lambda rung: rung.score.percent)


def sizes(task: Task, exp: Path) -> tuple[int, int]:
    """The pdfs and the Gaussians of a Kaldi model."""
    found = dict(re.findall(r"number of (\w+) (\d+)", task.kaldi('gmm-info "$1/final.mdl"', exp).output))
    return int(found["pdfs"]), int(found["gaussians"])


def _lower_rungs(task: Task, ladder: Ladder) -> Iterator[tuple[str, str, float]]:
    """Trains the rungs below SAT, and gives each one's folder, command and processor seconds."""
    data, options = task.train, "{} {}".format(*ladder.sizes[len(ladder.sizes) // 2])
    if ladder.quick_start:
        data, options = task.folder / "data/train_500", f"--num-iters 20 {options}"
        if not data.exists():
            task.kaldi('subset_data_dir.sh "$1" 500 "$2"', task.train, data)
    yield "mono", "train_mono.sh", _step(task, "mono", f"train_mono.sh --nj {JOBS}", data=data)
    for name, script, below in (
        ("deltas", "train_deltas.sh", "mono"),
        ("lda", lda_mllt(ladder.splice), "deltas"),
    ):
        yield name, f"{script} {options}", _realigned_step(task, name, f"{script} {options}", below)


def _realigned_step(task: Task, name: str, command: str, below: str) -> float:
    aligning = _step(task, f"{below}_ali", f"align_si.sh --nj {JOBS}", below)
    return aligning + _step(task, name, command, f"{below}_ali")


def _boosted_mmi(task: Task, ladder: Ladder, sat: Rung) -> Rung:
    ali, lattices, name = (f"{sat.exp.name}_{part}" for part in ("ali", "denlats", "mmi"))
    command = f"train_mmi.sh {ladder.mmi}"
    denominator = f"make_denlats.sh --nj {JOBS} {ladder.denominator} --transform-dir ladder/{ali}"
    seconds = _step(task, ali, f"align_fmllr.sh --nj {JOBS}", sat.exp.name)
    seconds += _step(task, lattices, denominator, sat.exp.name)
    seconds += _step(task, name, command, ali, lattices)
    score = by_kaldi(task, exp := sat.exp.with_name(name), ladder.search, adapted_by=sat.exp)
    return Rung(f"{command} after {sat.command}", exp, seconds, sat.total_cpu_seconds + seconds, score)


def _step(task: Task, name: str, command: str, *sources: str, data: Path | None = None) -> float:
    """Runs a script of steps/ into the folder `name`, once, and returns its processor seconds."""
    if not (note := task.folder / "ladder" / name / "measured.json").exists():
        folders = " ".join(f"ladder/{folder}" for folder in (*sources, name))
        run = task.kaldi(f'steps/{command} "$@" {folders}', data or task.train, task.kaldi_lang)
        note.write_text(json.dumps(run.cpu_seconds))
    return json.loads(note.read_text())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help=f"what prepare.py made, named {' or '.join(LADDERS)}")
    parser.add_argument("--work", type=Path, default=Path("exp/bench"), help="keeps all models")
    parser.add_argument("--leaves", type=int, nargs="+", default=(), help="train only these sizes of SAT")
    arguments = parser.parse_args()
    if not KALDI_ROOT:
        parser.error("set KALDI_ROOT to a built Kaldi")
    if arguments.corpus.resolve().name not in LADDERS:
        parser.error(f"the corpus's folder must be named {' or '.join(LADDERS)}")
    task = Task(arguments.corpus, 0, arguments.work)
    known = [leaves for leaves, _ in LADDERS[task.name].sizes]
    if not set(arguments.leaves) <= set(known):
        parser.error(f"--leaves must be among {known}")
    print_heading(
        task.name, "Pdfs", "Gaussians", "Error %", "Weight", "Training, s", "With rungs below", "Decoding, s"
    )
    for rung in climb(task, arguments.leaves):
        seconds = (rung.cpu_seconds, rung.total_cpu_seconds, rung.score.cpu_seconds)
        print_row(
            f"`{rung.command}`",
            *sizes(task, rung.exp),
            f"{rung.score.percent:.2f}",
            rung.score.weight,
            *(f"{each:.1f}" for each in seconds),
        )


if __name__ == "__main__":
    main()
