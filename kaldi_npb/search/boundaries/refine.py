"""Moves each boundary to the median of its posterior, under a boundary model adapted to the speaker."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Bools, Floats, Ints
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import PARTS, AcousticModel, BoundaryModel
from kaldi_npb.kernels.boundaries import place_posteriors, segment_scores
from kaldi_npb.kernels.moments import labelled_moments, unpack
from kaldi_npb.search.boundaries.cues import Cues, cues_of

_REACH = 10  # frames that a boundary may move
_SCALE = 0.08  # of log-likelihoods
_CHANGE_WEIGHT = 3.0
_MOVE_COST = 0.15  # for each frame away from the HMMs' boundary
_DURATION_SPREAD = 0.42  # the standard deviation of a phone's log duration
_SPEAKER_FRAMES = 20.0  # the weight of the model's mean in a speaker's own
_ROUNDS = 3
_BLOCK_SEGMENTS = 4000  # refined at once


class Stretch(NamedTuple):
    """Segments of one speaker in a row."""

    cues: Cues
    edges: Floats  # (segments + 1,) in frames
    fixed: Bools  # (segments + 1,) the edges of utterances, and of segments without a phone
    pdfs: Ints  # (segments, PARTS) rows of the boundary model, or -1 without a phone
    speech: Bools  # (segments,)

    def moments(self, size: int) -> Floats:
        """(size, 1 + 2 * dimension) the moments of the frames of each row of the boundary model."""
        middles = np.arange(len(self.cues.frames)) + 0.5
        parts = np.interp(middles, self.edges, PARTS * np.arange(len(self.edges))).astype(int)
        return labelled_moments(self.cues.frames, self.pdfs.ravel()[parts], size)


def refine_boundaries(
    model: AcousticModel, silence: frozenset[int], raw: Floats, alignment: Alignment, bounds: Ints
) -> Floats:
    """The alignment's bounds, in fractions of frames. `raw` is one speaker's normalised raw features."""
    assert model.boundary_model is not None
    edges: list[Floats] = [np.zeros(1)]
    start = 0
    for stretch in stretches(model, silence, raw, alignment, bounds):
        edges.append(start + refined(stretch, model.boundary_model).edges[1:])
        start += len(stretch.cues.frames)
    return np.concatenate(edges)


def stretches(
    model: AcousticModel, silence: frozenset[int], raw: Floats, alignment: Alignment, bounds: Ints
) -> Iterator[Stretch]:
    """The alignment in blocks, which bounds memory."""
    count = len(alignment.phones)
    for first, last in pairwise(np.linspace(0, count, count // _BLOCK_SEGMENTS + 2).astype(int)):
        edges, phones = alignment.bounds[first : last + 1], alignment.phones[first:last]
        start, end = edges[[0, -1]]
        own = np.unique(np.clip(bounds, start, end))
        speech = ~np.isin(phones, [0, *silence])
        pdfs = PARTS * model.unit_of_phone[phones, None] + np.arange(PARTS) * speech[:, None]
        pdfs[phones == 0] = -1
        fixed = np.isin(edges, own) | np.append(phones == 0, False) | np.append(False, phones == 0)
        cues = cues_of(raw[start:end], own - start, model.pipeline)
        yield Stretch(cues, (edges - start).astype(float), fixed, pdfs, speech)


def refined(stretch: Stretch, model: BoundaryModel) -> Stretch:
    """Each round adapts the means to the speaker, and then moves the edges."""
    given = stretch.edges
    for _ in range(_ROUNDS):
        moments = stretch.moments(len(model.gaussians))
        counts, sums, _ = unpack(moments, stretch.cues.frames.shape[1])
        prior = model.gaussians.means + speaker_offset(stretch, moments, model)
        means = (sums + _SPEAKER_FRAMES * prior) / (counts + _SPEAKER_FRAMES)[:, None]
        stretch = stretch._replace(edges=_median_edges(stretch, model, means, given))
    return stretch


def speaker_offset(stretch: Stretch, moments: Floats, model: BoundaryModel) -> Floats:
    """(dimension,) how far the speech with these `moments` lies from the model's means."""
    rows = np.unique(stretch.pdfs[stretch.speech])
    counts, sums, _ = unpack(moments[rows], stretch.cues.frames.shape[1])
    return (sums.sum(axis=0) - counts @ model.gaussians.means[rows]) / (counts.sum() + _SPEAKER_FRAMES)


def _median_edges(stretch: Stretch, model: BoundaryModel, means: Floats, given: Floats) -> Floats:
    frames, changes = stretch.cues
    # Edges that lie a frame apart stay so when rounded this way, so some path always exists.
    centres, steps = np.floor(stretch.edges + 0.5 + 1e-6).astype(np.int64), np.arange(-_REACH, _REACH + 1)
    places = np.clip(centres[:, None] + steps, 0, len(frames))
    allowed = (places == centres[:, None] + steps) & (~stretch.fixed[:, None] | (steps == 0))
    pdfs = np.maximum(stretch.pdfs, 0).astype(np.int64)
    scores = _SCALE * segment_scores(frames, places, pdfs, means, model.gaussians.variances)

    log_lengths = np.log(np.maximum(places[1:, None, :] - places[:-1, :, None], 1), dtype=np.float32)
    deviations = (log_lengths - model.log_duration) / _DURATION_SPREAD
    scores -= (deviations**2 / 2 + log_lengths) * stretch.speech[:, None, None]
    merits = _CHANGE_WEIGHT * changes[places] - _MOVE_COST * np.abs(places - given[:, None])
    scores += np.where(allowed, merits, -np.inf)[1:, None, :]
    scores[0, ~allowed[0]] = -np.inf

    # Each place stands for the frame's width around it.
    posteriors = place_posteriors(scores)
    below, rows = posteriors.cumsum(axis=1), np.arange(len(places))
    medians = (below < 0.5).sum(axis=1)
    return places[rows, medians] + 0.5 - (below[rows, medians] - 0.5) / posteriors[rows, medians]
