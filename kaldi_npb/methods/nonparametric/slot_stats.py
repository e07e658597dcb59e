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

_FEWEST_FRAMES = 5  # to each first state and Gaussian, where the data cannot fill the caps
_FEWEST_CLUSTERS = 8  # in a pool too small for that, neighbouring states are clustered together
_CANDIDATES = 10  # frames from which each first centre of a state is chosen
_UNTRIED = 0.02  # the share of a first state's counts that opens the arcs which the first paths miss
_TOO_SHORT = 0.01  # the share of segments that may be shorter than the shortest path


class SlotStats(NamedTuple):
    arcs: Floats  # (slots + 1, slots + 1)
    members: Floats  # (slots, members) the frames of each of a slot's Gaussians
    moments: Floats  # (pool, terms)

    def scaled(self, factor: float) -> "SlotStats":
        return SlotStats(*(factor * part for part in self))


def pool_frames(stats: SlotStats, layout: Layout) -> Floats:
    """(slots, pool) the frames that each slot has from each Gaussian."""
    frames = np.zeros((layout.slots, layout.pool))
    np.put_along_axis(frames, layout.gaussians, stats.members, axis=1)
    return frames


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
    """Every slot holds a state at first, unless the frames are too few to fill them."""
    slots = options.max_states if shared else min(options.max_states, options.max_gaussians)
    short = np.quantile(segments.lengths, _TOO_SHORT, method="lower")
    shortest_path = int(np.clip(options.shortest_path, 1, min(short, slots)))
    states = min(slots, len(segments.frames) // _FEWEST_FRAMES)
    if options.structure == "lr-strict":
        states = min(states, int(segments.lengths.max()))
    members = options.max_gaussians // (1 if shared else slots)
    return make_layout(options.structure, slots, members, shared, max(states, shortest_path), shortest_path)


def first_stats(segments: Segments, layout: Layout, full: bool, rng: Generator) -> SlotStats:
    """States cut each segment evenly, or if they have no order, are clusters.

    The Gaussians fill the pool, and are clusters within each state whether or not states may share them.
    """
    frames, size = segments.frames, len(layout.starting)
    frames = (frames - frames.mean(axis=0)) / (frames.std(axis=0) + 1e-10)
    if layout.structure == "ergodic":
        candidates = frames[rng.permutation(len(frames))[: _CANDIDATES * size]]
        places = _clusters(frames, _far_apart(candidates, size, rng))
    else:
        places = equal_states(segments.bounds, np.full(len(segments), size))

    width, members, states = layout.gaussians.shape[1], np.zeros(len(frames), int), layout.starting[places]
    groups = int(np.clip(width // _FEWEST_CLUSTERS, 1, size)) if layout.shared else size
    owners = places * groups // size
    for group in np.unique(owners):
        rows = np.flatnonzero(owners == group)
        first, last = (
            (group * width // groups, (group + 1) * width // groups) if layout.shared else (0, width)
        )
        gaussians = np.clip(len(rows) // _FEWEST_FRAMES, 1, last - first)
        members[rows] = first + _clusters(frames[rows], frames[rng.choice(rows, gaussians, replace=False)])

    stats = count(segments, states, members, layout, full)
    used = np.append(stats.members.any(axis=1), True)
    untried = _UNTRIED * stats.arcs.sum(axis=1, keepdims=True) * used / used.sum()
    return stats._replace(arcs=(stats.arcs + untried) * layout.allowed)


def _clusters(frames: Floats, centres: Floats) -> Ints:
    """(frames,) two steps of k-means."""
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
