"""Aligns one speaker twice: first to find the speech and adapt to it, then to find the times."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints, starts_of
from kaldi_npb.hmm.alignment import Alignment, join_alignments
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.search.tolerant.background import background_of
from kaldi_npb.search.tolerant.confidence import word_confidences
from kaldi_npb.search.tolerant.cuts import LONG_FRAMES, exact_cuts, rough_cuts
from kaldi_npb.search.tolerant.pieces import align_pieces, merge_wordless
from kaldi_npb.search.tolerant.speakers import Group, adapt_frames, locally_normalised, normalised_by_words


class Placed(NamedTuple):
    """One utterance after one pass."""

    alignment: Alignment
    confidences: Floats  # (words,)
    cuts: Ints  # (cuts, 2) the frames and numbers of words at which it was cut


def align_group(
    model: AcousticModel, lang: Lang, group: Group, transcripts: Sequence[Sequence[int]], beam: float
) -> tuple[list[Placed], Floats]:
    """Also returns the frames as the second pass saw them."""
    frames = locally_normalised(group, model.pipeline)
    first = align_once(model.alignment_model, lang, transcripts, frames, group.bounds, beam)
    del frames
    found = join_alignments([each.alignment for each in first])
    frames = normalised_by_words(
        group, np.repeat(found.positions >= 0, np.diff(found.bounds)), model.pipeline
    )
    if model.speaker_adapted or not from_kaldi(model):
        adapt_frames(model, lang, frames, found, group.bounds)
    return align_once(model, lang, transcripts, frames, group.bounds, beam, first), frames


def from_kaldi(model: AcousticModel) -> bool:
    """An imported model should give the times that it gives in Kaldi, so it gets no further help."""
    return model.kaldi_pdfs is not None


def align_once(
    model: AcousticModel,
    lang: Lang,
    transcripts: Sequence[Sequence[int]],
    frames: Floats,
    bounds: Ints,
    beam: float,
    before: Sequence[Placed] = (),
) -> list[Placed]:
    """One pass over utterances that lie end to end. Long ones are cut where the pass `before` was sure."""
    background = background_of(model, lang.silence_phones, frames, bounds)
    inner = []
    for index, (start, end) in enumerate(pairwise(bounds)):
        if end - start < LONG_FRAMES:
            inner.append(np.zeros((0, 2), int))
        elif before:
            inner.append(exact_cuts(*before[index]))
        else:
            inner.append(rough_cuts(model, lang, transcripts[index], frames[start:end], background, start))
    words = list(chain.from_iterable(transcripts))
    corners = np.column_stack([bounds, starts_of([len(each) for each in transcripts])])
    cuts = np.concatenate([corners, *(own + corner for own, corner in zip(inner, corners, strict=False))])
    cuts = cuts[np.unique(cuts[:, 0], return_index=True)[1]]
    alignment = align_pieces(model, lang, words, frames, background, cuts, beam)
    confidences = word_confidences(model, frames, alignment, bounds, background, len(words))
    results = []
    for own, ((start, first), (end, last)) in zip(inner, pairwise(corners), strict=True):
        part = alignment.cut(start, end)
        part = replace(part, positions=np.where(part.positions < 0, -1, part.positions - first))
        results.append(Placed(merge_wordless(part), confidences[first:last], own))
    return results
