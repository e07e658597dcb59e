"""Sets the default method beside tuned Kaldi, and prints Markdown tables. It needs KALDI_ROOT.

Stock Kaldi decodes both sides. The peer's size and both sides' weights are the best on the scored set.
"""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from corpora import Corpora, corpora_of, parser_for
from scores import (
    PHONES,
    WORDS,
    Model,
    Score,
    Search,
    by_kaldi,
    left_out,
    print_heading,
    print_row,
    reduction,
    trained_on,
)
from task import JOBS, KALDI_ROOT, Task

from kaldi_npb.methods.table import DEFAULT_METHOD, METHODS

_LEAVES = (750, 1500, 3000)  # with eight Gaussians each
_FIXED_SIZES = [(states, gaussians) for states in (5, 8, 12) for gaussians in (2, 4, 16)]
_SPLICE = "--splice-opts '--left-context=3 --right-context=3'"

Ours = list[tuple[Score, list[Model]]]  # for each seed
Comparison = tuple[str, Ours, dict[str, Score]]  # a title, and the peer at each of its sizes


class Plan(NamedTuple):
    seeds: range
    leaves: list[int]


def an4(corpora: Corpora, plan: Plan) -> Comparison:
    task = corpora.an4
    peer = {f"`train_mono.sh --totgauss {task.gaussians}`": by_kaldi(task, task.kaldi_model, WORDS)}
    return "AN4", _ours(task, WORDS, DEFAULT_METHOD, plan.seeds), peer


def monophones(corpora: Corpora, plan: Plan) -> Comparison:
    task = corpora.speechocean
    peer = {f"`train_mono.sh --totgauss {task.gaussians}`": by_kaldi(task, task.kaldi_model, PHONES)}
    return "speechocean762", _ours(task, PHONES, DEFAULT_METHOD, plan.seeds), peer


def triphones(corpora: Corpora, plan: Plan) -> Comparison:
    task = corpora.speechocean
    peer = {f"`train_deltas.sh {n} {8 * n}`": by_kaldi(task, _deltas(task, n), PHONES) for n in plan.leaves}
    return (
        "with `--context triphone`",
        _ours(task, PHONES, "triphone", plan.seeds, "--context", "triphone"),
        peer,
    )


def lda(corpora: Corpora, plan: Plan) -> Comparison:
    task, options = corpora.speechocean, ("--context", "triphone", "--transform", "lda-mllt")
    peer = {f"`train_lda_mllt.sh {n} {8 * n}`": by_kaldi(task, _lda(task, n), PHONES) for n in plan.leaves}
    return "and `--transform lda-mllt`", _ours(task, PHONES, "lda", plan.seeds, *options), peer


def little(corpora: Corpora, plan: Plan) -> Comparison:
    task = corpora.speechocean
    if not (data := task.folder / "data/two_fifths").exists():
        choose = 'awk "NR % 5 == 1 || NR % 5 == 3" "$1/spk2utt" > chosen'
        task.kaldi(f'{choose}; subset_data_dir.sh --spk-list chosen "$@"', task.train, data)
    peer = {"`train_mono.sh` on all": by_kaldi(task, _mono(task), PHONES)}
    return "speechocean762, 40% of the speakers", _ours(task, PHONES, "little", plan.seeds, data=data), peer


def fsdd(corpora: Corpora, plan: Plan) -> Comparison:
    def run(name: str, *options: object) -> tuple[Score, list[Model]]:
        return left_out(corpora.fsdd, corpora.fsdd_work / name, *options)

    peer = {}
    for states, size in _FIXED_SIZES:
        options = ("--method", "baum-welch", "--states", states, "--gaussians", size)
        peer[f"`baum-welch`, {states} states of {size}"] = run(f"fixed-{states}-{size}", *options)[0]
    return (
        "FSDD, each speaker left out",
        [run(f"{DEFAULT_METHOD}-{n}", "--seed", n) for n in plan.seeds],
        peer,
    )


ROWS: dict[str, Callable[[Corpora, Plan], Comparison]] = {
    row.__name__: row for row in (an4, monophones, triphones, lda, little, fsdd)
}


def _ours(
    task: Task, search: Search, name: str, seeds: range, *options: str, data: Path | None = None
) -> Ours:
    models = [trained_on(task, f"{name}-{seed}", "--seed", seed, *options, data=data) for seed in seeds]
    return [(by_kaldi(task, model.exp, search), [model]) for model in models]


def _mono(task: Task) -> Path:
    if not (task.folder / "mono/final.mdl").exists():
        task.kaldi(f'steps/train_mono.sh --nj {JOBS} "$@" mono', task.train, task.kaldi_lang)
    return task.folder / "mono"


def _deltas(task: Task, leaves: int) -> Path:
    return _next_stage(task, "train_deltas.sh", leaves, f"deltas_{leaves}", _mono(task))


def _lda(task: Task, leaves: int) -> Path:
    return _next_stage(
        task, f"train_lda_mllt.sh {_SPLICE}", leaves, f"lda_{leaves}", _deltas(task, _LEAVES[1])
    )


def _next_stage(task: Task, script: str, leaves: int, name: str, before: Path) -> Path:
    if not (task.folder / name / "final.mdl").exists():
        align = f'[ -f "$2_ali/final.mdl" ] || steps/align_si.sh --nj {JOBS} "$1" lang "$2" "$2_ali"'
        task.kaldi(
            f'{align}; steps/{script} {leaves} {8 * leaves} "$1" lang "$2_ali" {name}', task.train, before
        )
    return task.folder / name


def _doubled_caps(corpora: Corpora) -> Iterator[tuple[str, list[Model], list[Model]]]:
    usual, name = METHODS[DEFAULT_METHOD].options(), f"{DEFAULT_METHOD}-0"
    caps = ("--max-states", 2 * usual.max_states, "--max-gaussians", 2 * usual.max_gaussians)
    yield "AN4", [trained_on(corpora.an4, name)], [trained_on(corpora.an4, "doubled", *caps)]
    folder = corpora.fsdd_work
    yield (
        "FSDD",
        left_out(corpora.fsdd, folder / name)[1],
        left_out(corpora.fsdd, folder / "doubled", *caps)[1],
    )


def _sizes(models: list[Model]) -> str:
    states, pdfs, gaussians, _ = np.mean([model[1:] for model in models], axis=0)
    return (
        f"{states:,.0f} states, "
        + f"{pdfs:,.0f} pdfs, " * bool(pdfs != states)
        + f"{gaussians:,.0f} Gaussians"
    )


def main() -> None:
    parser = parser_for("accuracy", __doc__)
    parser.add_argument("--rows", nargs="+", choices=[*ROWS, "caps"], default=[*ROWS, "caps"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--leaves", type=int, nargs="+", default=_LEAVES, help="the sizes of Kaldi's trees")
    arguments = parser.parse_args()
    if not KALDI_ROOT:
        parser.error("set KALDI_ROOT to a built Kaldi")
    corpora, peers = corpora_of(arguments), {}

    print_heading("Task", "kaldi-npb (range)", "Best peer", "Fewer errors (95%)", "Learned", "Decoding time")
    for row in (row for name, row in ROWS.items() if name in arguments.rows):
        title, ours, peer = row(corpora, Plan(range(arguments.seeds), arguments.leaves))
        name, scores = min(peer, key=lambda name: peer[name].percent), [score for score, _ in ours]
        errors, seconds = (
            [score.percent for score in scores],
            np.mean([score.cpu_seconds for score in scores]),
        )
        print_row(
            title,
            f"{np.mean(errors):.2f} ({min(errors):.2f} to {max(errors):.2f})",
            f"{peer[name].percent:.2f}, {name}",
            "{:.1f}% ({:.1f} to {:.1f})".format(*reduction(scores, peer[name])),
            _sizes([model for _, models in ours for model in models]),
            f"{seconds / peer[name].cpu_seconds:.1f} times" if seconds else "",
        )
        peers |= peer if len(peer) > 1 else {}
    print_heading("Peer", "Error %")
    for name, score in peers.items():
        print_row(name, f"{score.percent:.2f}")
    if "caps" in arguments.rows:
        print_heading("Corpus", "Default caps", "Both doubled")
        for title, usual, doubled in _doubled_caps(corpora):
            print_row(title, _sizes(usual), _sizes(doubled))


main()
