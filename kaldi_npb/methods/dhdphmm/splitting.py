"""Splits of Gaussians, judged as their merges are. The paper has no such move.

Gibbs sampling seldom starts a new Gaussian in many dimensions, so with merges alone a pool only shrinks, and
its size depends on where it began. Each Gaussian proposes two subclusters, as in Chang and Fisher (2013).
"""

import numpy as np
from numpy.random import Generator

from kaldi_npb.arrays import Bools, Floats, Ints
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.kernels.moments import labelled_moments, unpack
from kaldi_npb.methods.dhdphmm.sampler import Assignments, Prior
from kaldi_npb.methods.nonparametric.merging import joining_gains
from kaldi_npb.methods.nonparametric.slot_stats import SlotStats, count

_STEPS = 3  # of two-means


def split_gaussians(
    drawn: Assignments, segments: Segments, prior: Prior, frame_weight: float, rng: Generator
) -> SlotStats:
    """The tempered counts after each Gaussian that gains by it has split, while the pool has room."""
    (slots, members), layout, full = drawn, prior.layout, prior.gaussians.full
    width, placed = layout.gaussians.shape[1], slots >= 0
    labels = np.where(placed, layout.gaussians[slots, members], -1)
    sides = _sides(segments.frames, labels, layout.pool, rng) & placed

    halves = np.where(placed, labels + layout.pool * sides, -1)
    moments = frame_weight * labelled_moments(segments.frames, halves, 2 * layout.pool, full)
    cells = np.bincount((slots * 2 * layout.pool + halves)[placed], minlength=layout.slots * 2 * layout.pool)
    frames = frame_weight * cells.reshape(layout.slots, -1)
    first = np.flatnonzero(np.minimum(*np.split(moments[:, 0], 2)) > 0)
    gains = -joining_gains(moments, frames, prior.gaussians, first, first + layout.pool)

    moved, empty = np.arange(layout.pool), np.bincount(labels[placed], minlength=layout.pool) == 0
    for gaussian in first[np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]]:
        start = gaussian // width * width
        if len(free := np.flatnonzero(empty[start : start + width])):
            moved[gaussian], empty[start + free[0]] = start + free[0], False
    members = np.where(sides, moved[labels] % width, members)
    return count(segments, slots, members, layout, full).scaled(frame_weight)


def _sides(frames: Floats, labels: Ints, size: int, rng: Generator) -> Bools:
    """(frames,) two-means within each Gaussian, from a random plane through its mean."""
    dimension = frames.shape[1]
    counts, sums, squares = unpack(labelled_moments(frames, labels, size), dimension)
    middles = sums / np.maximum(counts, 1)[:, None]
    precisions = counts.sum() / np.maximum((squares - middles * sums).sum(axis=0), 1e-10)  # of a typical one

    def above(normals: Floats, points: Floats) -> Bools:
        heights = np.einsum("ij,ij->i", frames, normals.astype(np.float32)[labels])
        return heights > (normals * points).sum(axis=1)[labels]

    sides = above(rng.standard_normal(middles.shape) * np.sqrt(precisions), middles)
    for _ in range(_STEPS):
        some, part, _ = unpack(labelled_moments(frames, np.where(sides, labels, -1), size), dimension)
        upper, lower = (
            part / np.maximum(some, 1)[:, None],
            (sums - part) / np.maximum(counts - some, 1)[:, None],
        )
        sides = above((upper - lower) * precisions, (upper + lower) / 2)
    return sides
