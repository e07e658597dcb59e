"""Times kaldi-npb beside its peers, and prints a Markdown table. Run it on a quiet machine.

The rows train, recognize, decode, align and features have stock Kaldi for their peer if KALDI_ROOT is set.
"""

import argparse
import sys
from pathlib import Path

from rows import CORPUS_ROWS, PLAIN_ROWS, Row
from task import Task
from timing import machine


def main() -> None:
    names = [*PLAIN_ROWS, *CORPUS_ROWS]
    parser = argparse.ArgumentParser(prog="tools/bench", description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"any of {', '.join(names)}; by default all that can run")
    parser.add_argument(
        "--corpus",
        nargs=2,
        action="append",
        default=[],
        metavar=("FOLDER", "GAUSSIANS"),
        help="what a recipe's prepare.py made, and the --totgauss of train_mono.sh; may be repeated",
    )
    parser.add_argument(
        "--work", type=Path, default=Path("exp/bench"), help="keeps features and models for later runs"
    )
    parser.add_argument("--hours", type=float, default=100, help="of speech, in the row scale")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.rows if name not in names]:
        parser.error(f"there is no row {unknown[0]}; choose from {', '.join(names)}")
    if not arguments.corpus and (needy := [name for name in arguments.rows if name in CORPUS_ROWS]):
        parser.error(f"the row {needy[0]} needs --corpus")
    if not all(size.isdigit() for _, size in arguments.corpus):
        parser.error("--corpus takes a folder and then a whole number")
    chosen = arguments.rows or names
    tasks = [
        Task(Path(folder), int(size), arguments.work, arguments.hours) for folder, size in arguments.corpus
    ]
    if len({task.name for task in tasks}) < len(tasks):
        parser.error("the corpora's folders need different names")

    print(f"{machine()}\n")
    for heading in (["Measure", "kaldi-npb", "Against", "Ratio", "Peak memory"], ["---"] * 5):
        _print(Row(*heading))
    for name in (name for name in PLAIN_ROWS if name in chosen):
        _print(*PLAIN_ROWS[name]())
    for name in (name for name in CORPUS_ROWS if name in chosen):
        for task in tasks:
            _print(*CORPUS_ROWS[name](task))


def _print(*rows: Row) -> None:
    for row in rows:
        print(f"| {' | '.join(row)} |")
    sys.stdout.flush()


main()
