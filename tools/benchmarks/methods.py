"""Trains every method with its default options on three corpora, and prints Markdown tables of the errors.

With KALDI_ROOT set, stock Kaldi also decodes each AN4 model, beside our decoder on the same export.
"""

import numpy as np
from corpora import corpora_of, parser_for
from scores import (
    ONE_WEIGHT,
    PHONES,
    WORDS,
    Model,
    Score,
    by_kaldi,
    by_us,
    left_out,
    print_heading,
    print_row,
    trained_on,
)
from task import KALDI_ROOT

from kaldi_npb.methods.table import METHODS

_BASELINE = "baum-welch"


def main() -> None:
    parser = parser_for("compare_methods", __doc__)
    parser.add_argument("--methods", nargs="+", choices=list(METHODS), default=list(METHODS))
    arguments = parser.parse_args()
    corpora = corpora_of(arguments)

    print_heading("Corpus", "Method", "Error %", f"Against `{_BASELINE}`", "States", "Gaussians", "Training")
    methods, an4 = list(dict.fromkeys([_BASELINE, *arguments.methods])), {}
    for title, task, search in [("AN4", corpora.an4, WORDS), ("speechocean762", corpora.speechocean, PHONES)]:
        results = {}
        for method in methods:
            model = trained_on(task, f"{method}-0", "--method", method)
            results[method] = by_us(task, model.exp, search), [model]
        an4 = an4 or results
        _print(title, results)
    folders = {method: corpora.fsdd_work / f"{method}-0" for method in methods}
    _print(
        "FSDD", {method: left_out(corpora.fsdd, folders[method], "--method", method) for method in methods}
    )

    if KALDI_ROOT:
        print_heading(
            "AN4, as exported", "Ours at weight 8", "Kaldi at 8", "Ours at its best", "Kaldi rescored"
        )
        for method, (_, (model,)) in an4.items():
            scores = []
            for search in (ONE_WEIGHT, WORDS):
                scores.append(by_us(corpora.an4, model.exp, search, "--as-exported"))
                scores.append(by_kaldi(corpora.an4, model.exp, search))
            print_row(f"`{method}`", *(f"{score.percent:.2f}" for score in scores))


def _print(title: str, results: dict[str, tuple[Score, list[Model]]]) -> None:
    for method, (score, models) in results.items():
        states, _, gaussians, seconds = np.mean([model[1:] for model in models], axis=0)
        ratio = score.percent / results[_BASELINE][0].percent
        sizes = f"{states:,.0f}", f"{gaussians:,.0f}", f"{seconds:.0f} s"
        print_row(
            title * (method == _BASELINE), f"`{method}`", f"{score.percent:.2f}", f"{ratio:.2f}", *sizes
        )


main()
