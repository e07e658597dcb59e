"""Writing time-aligned labels as CTM, TextGrids or lhotse alignments."""

import copy
import math
from collections.abc import Iterable, Mapping
from pathlib import Path

from praatio.utilities import textgrid_io

from kaldi_npb.arrays import Seconds
from kaldi_npb.corpus.labels.read import Label
from kaldi_npb.corpus.lhotse.cuts import supervisions_of
from kaldi_npb.corpus.lhotse.manifest_writer import build_cuts, write_records
from kaldi_npb.corpus.lhotse.manifests import id_of
from kaldi_npb.corpus.utterances import Corpus
from kaldi_npb.files import replacing, write_text

Tier = Mapping[str, list[Label]]  # by utterance id


def write_ctm(path: Path, corpus: Corpus, labels: Tier) -> None:
    """Keyed by utterance and timed from its start, as Kaldi's ali-to-phones writes."""
    write_ctm_rows(path, ((each.id, labels.get(each.id, [])) for each in corpus.utterances))


def write_ctm_rows(path: Path, labels: Iterable[tuple[str, list[Label]]]) -> None:
    with replacing(path) as temporary, open(temporary, "w", encoding="utf-8") as file:
        for key, own in labels:
            for name, start, end in own:
                # Rounding the ends, not the durations, leaves no gaps between neighbours.
                duration = round(end, 3) - round(start, 3)
                file.write(f"{key} 1 {round(start, 3):.3f} {duration:.3f} {'_'.join(name.split())}\n")


def write_textgrid(path: Path, tiers: Mapping[str, list[Label]], length: Seconds) -> None:
    """Interval tiers from 0 to `length`. Each tier's labels are in order, and are trimmed to fit."""
    span = {"xmin": 0.0, "xmax": round(length, 9)}
    grid = [
        {"class": "IntervalTier", "name": name, "entries": _intervals(labels, span["xmax"]), **span}
        for name, labels in tiers.items()
    ]
    write_text(path, textgrid_io.getTextgridAsStr({"tiers": grid, **span}, "long_textgrid", True))


def _intervals(labels: list[Label], length: Seconds) -> list[tuple[Seconds, Seconds, str]]:
    intervals, reached = [], 0.0
    for name, start, end in labels:
        start, end = max(round(start, 6), reached), length if end > length - 1e-6 else round(end, 6)
        if end > start:
            intervals.append((start, reached := end, name))
    return intervals


def write_lhotse(
    path: Path, corpus: Corpus, tiers: Mapping[str, Tier], scores: dict[str, float] | None = None
) -> None:
    """Writes the corpus's cuts, with `tiers` as alignments and `scores` as the custom field alignment_score.

    Cuts that came from lhotse keep all else that they had. Features without audio are copied beside `path`.
    """
    if corpus.cuts:
        cuts = [cut for cut in copy.deepcopy(corpus.cuts) if {"recording", "features", "tracks"} & cut.keys()]
    else:
        cuts = build_cuts(corpus, path.parent / "features", always_features=False)
    for cut in cuts:
        for supervision, origin in supervisions_of(cut):
            name = id_of(supervision["id"])
            alignment = {
                tier: [
                    [symbol, round(origin + start, 7), round(end - start, 7), None]
                    for symbol, start, end in labels[name]
                ]
                for tier, labels in tiers.items()
                if name in labels
            }
            if alignment:
                supervision["alignment"] = (supervision.get("alignment") or {}) | alignment
            if scores and math.isfinite(scores.get(name, math.nan)):
                supervision["custom"] = (supervision.get("custom") or {}) | {
                    "alignment_score": float(scores[name])
                }
    write_records(path, cuts)
