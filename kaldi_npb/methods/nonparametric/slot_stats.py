"""The counts of a truncated model, and the first guess at them."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.stats import arc_table, path_counts
from kaldi_npb.hmm.scoring import equal_states
from kaldi_npb.kernels.moments import labelled_moments
from kaldi_npb.methods.nonparametric.layout import Layout, make_layout
from kaldi_npb.methods.options import NonparametricOptions

# Learning starts with more states and Gaussians than the data can bear, whatever the truncation levels.
_STATE_FRAMES = 2  # of a fairly long segment, to each first state
_GAUSSIAN_FRAMES = 15  # to each first Gaussian, after tempering
_CANDIDATES = 10  # frames from which each first centre of a cluster is chosen
_UNTRIED = 0.02  # the share of a first state's counts that opens the arcs which the first paths miss
_TOO_SHORT = 0.01  # the share of segments that may be shorter than the shortest path


class SlotStats(NamedTuple):
    arcs: Floats  # (slots + 1, slots + 1)
    members: Floats  # (slots, members) the frames of each of a slot's Gaussians
    moments: Floats  # (pool, terms)

    def scaled(self, factor: float) -> "SlotStats":
        return SlotStats(*(factor * part for part in self))


def count(segments: Segments, states: Ints, members: Ints, layout: Layout, full: bool) -> SlotStats:
    """From each frame's slot, or -1, and its Gaussian's place among the slot's members."""
    placed, shape = states >= 0, layout.gaussians.shape
    cells = np.bincount((states * shape[1] + members)[placed], minlength=layout.gaussians.size)
    gaussians = np.where(placed, layout.gaussians[states, members], -1)
    return SlotStats(
        arc_table(*path_counts(states, segments.bounds, layout.slots)),
        cells.reshape(shape).astype(float),
        labelled_moments(segments.frames, gaussians, layout.pool, full),
    )


def first_layout(segments: Segments, options: NonparametricOptions, shared: bool) -> Layout:
    slots = options.max_states if shared else min(options.max_states, options.max_gaussians)
    short, long = np.quantile(segments.lengths, [_TOO_SHORT, 0.75], method="lower")
    shortest_path = int(np.clip(options.shortest_path, 1, min(short, slots)))
    states = int(np.clip(min(long // _STATE_FRAMES, _bearable(len(segments.frames), options)), 1, slots))
    members = options.max_gaussians // (1 if shared else slots)
    return make_layout(options.structure, slots, members, shared, max(states, shortest_path), shortest_path)


def first_stats(
    segments: Segments, layout: Layout, options: NonparametricOptions, full: bool, rng: Generator
) -> SlotStats:
    """States cut each segment evenly, or if they have no order, are clusters. Gaussians are clusters."""
    frames, size = segments.frames, len(layout.starting)
    frames = (frames - frames.mean(axis=0)) / (frames.std(axis=0) + 1e-10)
    if layout.structure == "ergodic":
        states = layout.starting[_clusters(frames, size, rng)]
    else:
        states = layout.starting[equal_states(segments.bounds, np.full(len(segments), size))]

    members = np.zeros(len(frames), int)
    groups = np.zeros_like(states) if layout.shared else states
    for group in np.unique(groups):
        rows = np.flatnonzero(groups == group)
        gaussians = np.clip(_bearable(len(rows), options), 1, layout.gaussians.shape[1])
        members[rows] = _clusters(frames[rows], gaussians, rng)

    stats = count(segments, states, members, layout, full)
    used = np.append(stats.members.any(axis=1), True)
    untried = _UNTRIED * stats.arcs.sum(axis=1, keepdims=True) * used / used.sum()
    return stats._replace(arcs=(stats.arcs + untried) * layout.allowed)


def _bearable(frames: int, options: NonparametricOptions) -> int:
    return int(frames * options.frame_weight / _GAUSSIAN_FRAMES)


def _clusters(frames: Floats, size: int, rng: Generator) -> Ints:
    """(frames,) two steps of k-means."""
    centres = _far_apart(frames[rng.permutation(len(frames))[: _CANDIDATES * size]], size, rng)
    for _ in range(2):
        moments = labelled_moments(frames, _nearest(frames, centres), len(centres))
        moments = moments[moments[:, 0] > 0]
        centres = (moments[:, 1 : 1 + frames.shape[1]] / moments[:, :1]).astype(np.float32)
    return _nearest(frames, centres)


def _far_apart(frames: Floats, size: int, rng: Generator) -> Floats:
    """As in k-means++, a frame is drawn in proportion to its squared distance from those drawn before."""
    chosen, distances = [0], np.full(len(frames), np.inf)
    for uniform in rng.random(min(size, len(frames)) - 1):
        distances = np.minimum(distances, ((frames - frames[chosen[-1]]) ** 2).sum(axis=1))
        totals = distances.cumsum()
        chosen.append(int(np.searchsorted(totals, uniform * totals[-1])))
    return frames[chosen]


def _nearest(frames: Floats, centres: Floats) -> Ints:
    return np.argmax(frames @ centres.T - 0.5 * (centres**2).sum(axis=1), axis=1)
