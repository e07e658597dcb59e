"""Trains each method with triphones, LDA+MLLT and MMI on AN4, and has stock Kaldi decode it.

It prints a Markdown table, and fails if any method does. It needs KALDI_ROOT. A model that the work folder
already has is reused.
"""

import argparse
import sys
from pathlib import Path

from scores import WORDS, by_kaldi, print_heading, print_row, trained_on
from task import KALDI_ROOT, Task

from kaldi_npb.methods.table import METHODS

_STAGES = ("--context", "triphone", "--transform", "lda-mllt", "--discriminative", "mmi")
_WORST_ERROR = 20  # percent; Kaldi's monophones have about 12, so a model past this is broken


def works(task: Task, method: str) -> bool:
    """Prints the method's row."""
    try:
        model = trained_on(task, f"later_stages/{method}", "--method", method, *_STAGES)
        score = by_kaldi(task, model.exp, WORDS)
    except SystemExit as failure:  # of one command; the other methods may still run
        print(failure, file=sys.stderr)
        print_row(f"`{method}`", "failed", *[""] * 5)
        return False
    sizes = model.pdfs, model.gaussians
    seconds = (f"{each:.1f}" for each in (model.cpu_seconds, score.cpu_seconds))
    print_row(f"`{method}`", f"{score.percent:.2f}", score.weight, *sizes, *seconds)
    return score.percent <= _WORST_ERROR


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path, help="what egs/an4/prepare.py made")
    parser.add_argument("--work", type=Path, default=Path("exp/bench"), help="keeps all models")
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    arguments = parser.parse_args()
    if not KALDI_ROOT:
        parser.error("set KALDI_ROOT to a built Kaldi")
    task = Task(arguments.corpus, 0, arguments.work)
    print_heading("Method", "Error %", "Weight", "Pdfs", "Gaussians", "Training, s", "Decoding, s")
    if failed := [method for method in arguments.methods if not works(task, method)]:
        sys.exit(f"These failed, or have more than {_WORST_ERROR}% errors: {', '.join(failed)}")


if __name__ == "__main__":
    main()
