"""Prints the Markdown tables of docs/accuracy.md. It needs KALDI_ROOT, since stock Kaldi decodes each model.

A peer's size, and every model's weight, are the best on the scored set.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import ladder
import numpy as np
from corpora import Corpora, corpora_of, parser_for
from scores import Model, Score, by_kaldi, left_out, print_heading, print_row, reduction, trained_on
from task import KALDI_ROOT, Task

from kaldi_npb.methods.table import METHODS

_MMI = ("--discriminative", "mmi")
_FIXED_SIZES = {1: (32, 64, 128), 5: (8, 16, 32, 64)}  # Gaussians a state, when every nth speaker is used
_WORD_SIZES = [(states, gaussians) for states in (5, 8, 12) for gaussians in (2, 4, 16)]


class Runs(NamedTuple):
    """One system, trained with each of several seeds."""

    scores: list[Score]
    models: list[Model]

    @property
    def percent(self) -> float:
        return float(np.mean([score.percent for score in self.scores]))

    @property
    def errors(self) -> str:
        each = [score.percent for score in self.scores]
        return f"{self.percent:.2f}" + f" ({min(each):.2f} to {max(each):.2f})" * (len(each) > 1)

    @property
    def mean_score(self) -> Score:
        first = self.scores[0]
        errors = {name: np.mean([score.errors[name] for score in self.scores]) for name in first.errors}
        return first._replace(errors=errors, cpu_seconds=np.mean([each.cpu_seconds for each in self.scores]))

    @property
    def cells(self) -> list[str]:
        """Errors, pdfs, distinct Gaussians and processor seconds of training."""
        _, pdfs, gaussians, seconds = np.mean([model[1:] for model in self.models], axis=0)
        return [self.errors, f"{pdfs:,.0f}", f"{gaussians:,.0f}", f"{seconds:.0f}"]

    def against(self, other: Score) -> str:
        return "{:.1f}% ({:.1f} to {:.1f})".format(*reduction(self.scores, other))


def runs(task: Task, seeds: Sequence[int], *options: object, every: int = 1) -> Runs:
    """Trains on `every` nth speaker, and has stock Kaldi decode."""
    name = "-".join(str(each).lstrip("-") for each in (*options, f"1in{every}"))
    data, search = _speakers(task, every), ladder.LADDERS[task.name].search
    models = [trained_on(task, f"{name}-{seed}", "--seed", seed, *options, data=data) for seed in seeds]
    return Runs([by_kaldi(task, model.exp, search) for model in models], models)


def headline(corpora: Corpora, seeds: range) -> None:
    print_heading(
        "Corpus", "System", "Error %", "Pdfs", "Gaussians", "Training, s", "Decoding, s", "Fewer errors"
    )
    for task in (corpora.an4, corpora.speechocean):
        ours, peer = runs(task, seeds, "--preset", "recognize"), ladder.best(task)
        seconds = (f"{each:.0f}" for each in (peer.total_cpu_seconds, peer.score.cpu_seconds))
        sizes = (f"{each:,}" for each in ladder.sizes(task, peer.exp))
        print_row(task.name, f"`{peer.command}`", f"{peer.score.percent:.2f}", *sizes, *seconds, "")
        decoding = f"{ours.mean_score.cpu_seconds:.0f}"
        print_row("", "`--preset recognize`", *ours.cells, decoding, ours.against(peer.score))


def monophones(corpora: Corpora, seeds: range) -> None:
    print_heading(
        "Data", "Method", "Error %", "Pdfs", "Gaussians", "Training, s", "`dhdphmm` has fewer errors"
    )
    for title, task, every in (
        ("AN4", corpora.an4, 1),
        ("speechocean762", corpora.speechocean, 1),
        ("20% of its speakers", corpora.speechocean, 5),
    ):
        ours = runs(task, seeds, "--method", "dhdphmm", *_MMI, every=every)
        print_row(title, "`dhdphmm`", *ours.cells, "")
        if every == 1:
            peer = runs(task, seeds, "--method", "grow", *_MMI)
            print_row("", "`grow`", *peer.cells, ours.against(peer.mean_score))
        if task is corpora.speechocean:
            trial = seeds[:1] if every == 1 else seeds  # on little data, seeds differ by more than sizes do
            sizes = {size: _fixed(task, trial, size, every) for size in _FIXED_SIZES[every]}
            best = min(sizes, key=lambda size: sizes[size].percent)
            for size, peer in (sizes | {best: _fixed(task, seeds, best, every)}).items():
                print_row("", f"`baum-welch`, {size}", *peer.cells, ours.against(peer.mean_score))


def mmi(corpora: Corpora, seeds: range) -> None:
    print_heading("speechocean762, one seed", "Without MMI", "With MMI")
    for options in (
        ("--method", "baum-welch", "--gaussians", _FIXED_SIZES[1][0]),
        ("--method", "dhdphmm"),
        ("--method", "dhdphmm", "--context", "triphone", "--transform", "lda-mllt"),
    ):
        sides = (
            runs(corpora.speechocean, [0], *options, "--discriminative", each) for each in ("none", "mmi")
        )
        print_row(f"`{' '.join(map(str, options))}`", *(side.errors for side in sides))


def caps(corpora: Corpora, seeds: range) -> None:
    print_heading("`dhdphmm`, one seed", "Caps", "States", "Gaussians")
    usual = METHODS["dhdphmm"].options()
    for task in (corpora.an4, corpora.speechocean):
        for factor in (1, 2):
            states, gaussians = factor * usual.max_states, factor * usual.max_gaussians
            options = ("--max-states", states, "--max-gaussians", gaussians, "--discriminative", "none")
            model = trained_on(task, f"caps-{factor}", "--method", "dhdphmm", *options)
            print_row(task.name, f"{states} and {gaussians}", model.states, f"{model.gaussians:,}")


def fsdd(corpora: Corpora, seeds: range) -> None:
    def trials(seeds: Sequence[int], *options: object) -> Runs:
        name = "-".join(str(each).lstrip("-") for each in options)
        found = [
            left_out(corpora.fsdd, corpora.fsdd_work / f"{name}-{n}", "--seed", n, *options) for n in seeds
        ]
        return Runs([score for score, _ in found], [model for _, models in found for model in models])

    print_heading("FSDD", "Error %", "Pdfs", "Gaussians", "Training, s")
    for method in ("dhdphmm", "grow"):
        print_row(f"`{method}`", *trials(seeds, "--method", method, *_MMI).cells)
    for states, size in _WORD_SIZES:
        fixed = trials([0], "--method", "baum-welch", "--states", states, "--gaussians", size, *_MMI)
        print_row(f"`baum-welch`, {states} states of {size}", *fixed.cells)


TABLES = {table.__name__: table for table in (headline, monophones, mmi, caps, fsdd)}


def _fixed(task: Task, seeds: Sequence[int], size: int, every: int) -> Runs:
    return runs(task, seeds, "--method", "baum-welch", "--gaussians", size, *_MMI, every=every)


def _speakers(task: Task, every: int) -> Path:
    if every == 1:
        return task.train
    if not (data := task.folder / f"data/1in{every}").exists():
        choose = f'awk "NR % {every} == 1" "$1/spk2utt" > chosen'
        task.kaldi(f'{choose}; subset_data_dir.sh --spk-list chosen "$@"', task.train, data)
    return data


def main() -> None:
    parser = parser_for("accuracy", __doc__)
    parser.add_argument("--tables", nargs="+", choices=list(TABLES), default=list(TABLES))
    parser.add_argument("--seeds", type=int, default=3)
    arguments = parser.parse_args()
    if not KALDI_ROOT:
        parser.error("set KALDI_ROOT to a built Kaldi")
    for name in arguments.tables:
        TABLES[name](corpora_of(arguments), range(arguments.seeds))


if __name__ == "__main__":
    main()
