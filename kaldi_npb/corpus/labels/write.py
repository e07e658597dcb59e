"""Writing time-aligned labels as CTM, TextGrids or lhotse alignments."""

import copy
import math
from collections.abc import Mapping
from pathlib import Path

from praatio.utilities import textgrid_io

from kaldi_npb.corpus.labels.files import file_stem
from kaldi_npb.corpus.labels.read import Label
from kaldi_npb.corpus.lhotse.cuts import supervisions_of
from kaldi_npb.corpus.lhotse.manifest_writer import build_cuts, write_records
from kaldi_npb.corpus.lhotse.manifests import id_of
from kaldi_npb.corpus.utterances import Corpus
from kaldi_npb.files import replacing, write_text

Tier = Mapping[str, list[Label]]  # by utterance id


def write_ctm(path: Path, corpus: Corpus, labels: Tier) -> None:
    """Keyed by utterance and timed from its start, as Kaldi's ali-to-phones writes."""
    with replacing(path) as temporary, open(temporary, "w", encoding="utf-8") as file:
        for utterance in corpus.utterances:
            for name, start, end in labels.get(utterance.id, []):
                # Rounding the ends, not the durations, leaves no gaps between neighbours.
                duration = round(end, 3) - round(start, 3)
                file.write(f"{utterance.id} 1 {start:.3f} {duration:.3f} {'_'.join(name.split())}\n")


def write_textgrids(folder: Path, corpus: Corpus, tiers: Mapping[str, Tier]) -> None:
    """One ID.TextGrid for each utterance that has labels, timed from the utterance's start."""
    folder.mkdir(parents=True, exist_ok=True)
    for utterance in corpus.utterances:
        entries = {
            tier: [
                (round(start, 7), round(end, 7), name) for name, start, end in labels.get(utterance.id, [])
            ]
            for tier, labels in tiers.items()
        }
        if ends := [end for intervals in entries.values() for _, end, _ in intervals]:
            span = {"xmin": 0.0, "xmax": max(utterance.duration or 0.0, *ends)}
            grid = [
                {"class": "IntervalTier", "name": tier, "entries": entries[tier], **span} for tier in tiers
            ]
            text = textgrid_io.getTextgridAsStr({"tiers": grid, **span}, "long_textgrid", True)
            write_text(folder / f"{file_stem(utterance.id)}.TextGrid", text)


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
