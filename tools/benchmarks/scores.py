"""Trains, decodes and scores for the tables of errors. What the work folder already has is reused."""

import json
import sys
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from kaldialign import edit_distance
from task import JOBS, Task
from timing import NPB, measure

_DRAWS = 10_000


class Search(NamedTuple):
    """The same for every model on a corpus."""

    weights: range
    options: str  # of decode.sh and decode_fmllr.sh
    folder: str = "decode"
    homophones: tuple[tuple[str, str], ...] = ()  # scored as one word, since rounding decides between them
    first_pass: str = ""  # options of decode.sh that replace those of decode_fmllr.sh's unadapted pass


WORDS = Search(range(5, 51), "")
# Lattices made at one weight may lack the best path at another, so decoders are compared at one.
ONE_WEIGHT = Search(range(8, 9), "--acwt 0.125", "decode-8", (("OH", "O"),))
# A phone loop's lattices are dense, so they are made near the best weight and kept narrow.
PHONES = Search(
    range(4, 21),
    "--acwt 0.125 --lattice-beam 2 --beam 10",
    first_pass="--acwt 0.125 --lattice-beam 2 --beam 10 --max-active 2000",
)


class Model(NamedTuple):
    exp: Path
    states: int
    pdfs: int
    gaussians: int
    cpu_seconds: float


class Score(NamedTuple):
    errors: dict[str, int]  # by speaker
    words: dict[str, int]
    weight: int = 0
    cpu_seconds: float = 0.0

    @property
    def percent(self) -> float:
        return 100 * sum(self.errors.values()) / sum(self.words.values())


def trained(exp: Path, data: Path, *options: object) -> Model:
    if not (note := exp / "measured.json").exists():
        run = measure(*NPB, "train", data, exp, "--nj", JOBS, *options)
        sizes = measure(*NPB, "info", exp, "--json").found
        note.write_text(json.dumps([sizes["states"], sizes["pdfs"], sizes["gaussians"], run.cpu_seconds]))
    return Model(exp, *json.loads(note.read_text()))


def trained_on(task: Task, name: str, *options: object, data: Path | None = None) -> Model:
    return trained(task.folder / name, data or task.train, "--lang", task.kaldi_lang, *options)


def by_kaldi(task: Task, exp: Path, search: Search, adapted_by: Path | None = None) -> Score:
    """Stock Kaldi's errors at its best weight. `exp` may be ours or Kaldi's own.

    A speaker-adapted model is decoded in two passes. MMI after Kaldi's SAT has no alignment model, so it
    borrows the transforms of the SAT system `adapted_by`, and is charged for finding them.
    """
    out, lang = exp / search.folder, exp / "lang" if (exp / "lang").is_dir() else task.kaldi_lang
    if not (note := out / "measured.json").exists():
        task.kaldi('utils/mkgraph.sh "$1" "$2" "$2/graph"', lang, exp)
        borrowed = by_kaldi(task, adapted_by, search).cpu_seconds if adapted_by else 0.0
        transforms = [adapted_by / search.folder] if adapted_by else []
        run = task.kaldi(_decoding(exp, search, bool(adapted_by)), exp, task.test, out, *transforms)
        note.write_text(json.dumps(borrowed + run.cpu_seconds))
    if missing := [weight for weight in search.weights if not (out / f"text.{weight}").exists()]:
        _best_paths(task, out, lang, missing)
    scores = [
        scored(task.test, out / f"text.{weight}", search)._replace(weight=weight) for weight in search.weights
    ]
    best = min(scores, key=lambda score: score.percent)
    if len(scores) > 1 and all(score.percent > best.percent for score in scores[1:-1]):
        print(f"{out}: the best weight, {best.weight}, is at the edge of the range.", file=sys.stderr)
    return best._replace(cpu_seconds=json.loads(note.read_text()))


def _decoding(exp: Path, search: Search, borrows_transforms: bool) -> str:
    """Shell commands that decode with the model $1 the data $2 into $3, with any transforms from $4."""
    common, places = f"--nj {JOBS} --skip-scoring true", '"$1/graph" "$2" "$3"'
    if borrows_transforms:
        return f'steps/decode.sh {common} {search.options} --transform-dir "$4" {places}'
    if not (exp / "final.alimdl").exists():
        return f"steps/decode.sh {common} {search.options} {places}"
    if not search.first_pass:
        return f"steps/decode_fmllr.sh {common} {search.options} {places}"
    return (
        f'steps/decode.sh {common} {search.first_pass} --model "$1/final.alimdl" {places}.si; '
        f'steps/decode_fmllr.sh {common} {search.options} --si-dir "$3.si" {places}'
    )


def _best_paths(task: Task, out: Path, lang: Path, weights: list[int]) -> None:
    """Writes text.W for each weight. The lattices first lose their alignments, which are most of them."""
    task.kaldi(
        'set -o pipefail; gunzip -c "$1"/lat.*.gz | lattice-rmali ark:- ark:- > "$1/words.lats"; '
        f"for w in {' '.join(map(str, weights))}; do "
        'lattice-best-path --lm-scale=$w ark:- ark,t:- < "$1/words.lats" 2> "$1/log/best_path.log" | '
        'int2sym.pl -f 2- "$2/words.txt" > "$1/draft"; mv "$1/draft" "$1/text.$w"; done; rm "$1/words.lats"',
        out,
        lang,
    )


def by_us(task: Task, exp: Path, search: Search, *options: str) -> Score:
    out = exp / "".join(("our-", search.folder, *options))
    if not (out / "text").exists():
        weights = ",".join(map(str, search.weights))
        measure(*NPB, "decode", exp, task.test, out, "--lm-weight", weights, "--nj", JOBS, *options)
    return scored(task.test, out / "text", search)


def left_out(fsdd: Path, folder: Path, *options: object) -> tuple[Score, list[Model]]:
    """Each of FSDD's speakers, classified by a model of the others."""
    models, errors, words = [], {}, {}
    for split in sorted((fsdd / "held_out").iterdir()):
        data = folder.parent / "data" / split.name
        for part in ("train", "test"):
            if not (data / part / "feats.scp").exists():
                measure(*NPB, "features", split / part, data / part)
        models.append(trained(exp := folder / split.name, data / "train", *options))
        if not (exp / "test/text").exists():
            measure(*NPB, "classify", exp, data / "test", exp / "test", "--nj", JOBS)
        score = scored(data / "test", exp / "test/text")
        errors, words = errors | score.errors, words | score.words
    return Score(errors, words), models


def scored(data: Path, text: Path, search: Search = WORDS) -> Score:
    same = dict(search.homophones)
    speakers, found, errors, words = _table(data / "utt2spk"), _table(text), Counter(), Counter()
    for name, reference in _table(data / "text").items():
        sides = ([same.get(word, word) for word in side] for side in (reference, found.get(name, [])))
        errors[speakers[name][0]] += edit_distance(*sides)["total"]
        words[speakers[name][0]] += len(reference)
    return Score(dict(errors), dict(words))


def reduction(ours: list[Score], theirs: Score) -> tuple[float, float, float]:
    """The percentage of their errors that we save, and its 95% interval over resampled speakers."""
    pairs = np.array(
        [[np.mean([each.errors[name] for each in ours]), errors] for name, errors in theirs.errors.items()]
    )
    drawn = pairs[np.random.default_rng(0).integers(len(pairs), size=(_DRAWS, len(pairs)))].sum(axis=1)
    low, high = np.percentile(100 * (1 - drawn[:, 0] / np.maximum(drawn[:, 1], 1)), [2.5, 97.5])
    return 100 * (1 - pairs[:, 0].sum() / pairs[:, 1].sum()), low, high


def print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def print_heading(*cells: str) -> None:
    print()
    print_row(*cells)
    print_row(*["---"] * len(cells))


def _table(path: Path) -> dict[str, list[str]]:
    return {name: rest for name, *rest in map(str.split, path.read_text(encoding="utf-8").splitlines())}
