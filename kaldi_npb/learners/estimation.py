"""The M-step: a unit's parameters from its counts."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints, normalised
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.kernels.moments import labelled_moments, unpack
from kaldi_npb.learners.counts import Counts, expected_counts
from kaldi_npb.learners.segments import Segments

VARIANCE_FLOOR = 0.005  # as a share of the variance of all data
_ARC_COUNT = 0.1  # added to each arc that a unit has, so that none is lost by chance
_FEWEST_FRAMES = 2.0  # for a Gaussian to stay
_LIGHTEST = 1e-4  # weight that stays


class Smoothing(NamedTuple):
    """The strength, in frames, with which each Gaussian is drawn towards what its pdf has in common."""

    means: float = 0.0
    variances: float = 2.0


PLAIN = Smoothing()


def overall_gaussian(moments: Floats, dimension: int) -> Gaussians:
    """One diagonal Gaussian for the sum of `moments`. A column that never changes gets a variance of one."""
    counts, sums, squares = unpack(moments.sum(axis=0, keepdims=True), dimension)
    means = sums / max(counts[0], 1)
    variances = Gaussians(means, squares).variances / max(counts[0], 1) - means**2
    return Gaussians(means, np.where(variances > 1e-10 + 1e-6 * means**2, variances, 1 + 1e-2 * means**2))


def gaussian_of(frames: Floats) -> Gaussians:
    return overall_gaussian(labelled_moments(frames, np.zeros(len(frames), int), 1), frames.shape[1])


def as_full(gaussians: Gaussians) -> Gaussians:
    if gaussians.full:
        return gaussians
    return Gaussians(gaussians.means, gaussians.covariances[:, :, None] * np.eye(gaussians.means.shape[1]))


def sum_rows(rows: Floats, labels: Ints, size: int) -> Floats:
    """(size, columns) the sum of the rows with each label."""
    order = np.argsort(labels, kind="stable")
    present, starts = np.unique(labels[order], return_index=True)
    sums = np.zeros((size, *rows.shape[1:]))
    if len(rows):
        sums[present] = rows[order] if len(present) == len(rows) else np.add.reduceat(rows[order], starts)
    return sums


def fit_gaussians(
    moments: Floats, families: Ints, overall: Gaussians, smoothing: Smoothing = PLAIN, full: bool = False
) -> Gaussians:
    """A Gaussian for each row of `moments`, drawn towards the mean and typical covariance of its family.

    Families are in turn drawn towards `overall`, so a row without data still gets a usable Gaussian.
    """
    counts, sums, squares = unpack(moments, overall.means.shape[1])
    squares = squares.reshape(squares.shape + (1,) * (full and squares.ndim == 2))
    size, each = int(families.max()) + 1, (slice(None),) + (None,) * (squares.ndim - 1)
    means = sums / np.maximum(counts, 1e-10)[:, None]
    scatters = squares - (means[:, :, None] * sums[:, None, :] if full else means * sums)

    family_counts = np.bincount(families, counts, size)
    family_means = (sum_rows(sums, families, size) + overall.means) / (family_counts + 1)[:, None]
    freedom = np.bincount(families, np.maximum(counts - 1, 0), size)
    broad = (as_full(overall) if full else overall).covariances
    typical = (sum_rows(scatters, families, size) + 2 * broad) / (freedom + 2)[each]

    pull, strength = smoothing.means + 1e-3, smoothing.variances + full * means.shape[1]
    means = (sums + pull * family_means[families]) / (counts + pull)[:, None]
    covariances = (scatters + strength * typical[families]) / (counts + strength)[each]
    floor = VARIANCE_FLOOR * broad
    return Gaussians(means, covariances + floor if full else np.maximum(covariances, floor))


def reestimate(unit: Unit, counts: Counts, overall: Gaussians, smoothing: Smoothing = PLAIN) -> Unit:
    """Keeps the unit's states, arcs and pdfs, and drops Gaussians that have lost their frames."""
    pdfs, members = np.nonzero(unit.weights)
    frames = np.zeros(unit.weights.shape)
    frames[pdfs, members] = counts.moments[:, 0]
    occupancy = frames.sum(axis=1)
    if not occupancy.any():
        return replace(unit, occupancy=occupancy)
    weights = np.where(occupancy[:, None] > 0, normalised(frames), unit.weights)
    heaviest = weights == weights.max(axis=1, keepdims=True)
    weights *= heaviest | ((frames.sum(axis=0) >= _FEWEST_FRAMES) & (weights >= _LIGHTEST))
    kept = np.flatnonzero(weights.any(axis=0))

    moments = sum_rows(counts.moments, members, len(unit.gaussians))[kept]
    pool = fit_gaussians(moments, weights[:, kept].argmax(axis=0), overall, smoothing, unit.gaussians.full)
    unseen = moments[:, 0] == 0  # their state may be reached again only if they stay as they were
    pool.means[unseen] = unit.gaussians.means[kept[unseen]]
    pool.covariances[unseen] = unit.gaussians.covariances[kept[unseen]]
    unit = replace(unit, weights=normalised(weights[:, kept]), gaussians=pool, occupancy=occupancy)
    return with_arc_counts(unit, counts.entries, counts.transitions, counts.exits)


def with_arc_counts(unit: Unit, entries: Floats, transitions: Floats, exits: Floats) -> Unit:
    allowed = np.column_stack([unit.transitions, unit.exit]) > 0
    onward = normalised((np.column_stack([transitions, exits]) + _ARC_COUNT) * allowed)
    entry = normalised((entries + _ARC_COUNT) * (unit.entry > 0))
    return replace(unit, entry=entry, transitions=onward[:, :-1].copy(), exit=onward[:, -1].copy())


def overall_of(model: AcousticModel, counts: dict[str, Counts]) -> Gaussians:
    sums = np.array([part.moments.sum(axis=0) for part in counts.values()])
    return overall_gaussian(sums, model.pipeline.dimension)


def reestimate_model(
    model: AcousticModel, counts: dict[str, Counts], smoothing: Smoothing = PLAIN
) -> AcousticModel:
    overall = overall_of(model, counts)
    units = {name: reestimate(unit, counts[name], overall, smoothing) for name, unit in model.units.items()}
    return model.with_units(units)


def refine(
    unit: Unit, segments: Segments, overall: Gaussians, iterations: int, smoothing: Smoothing = PLAIN
) -> Unit:
    """Baum-Welch on fixed segments."""
    for _ in range(iterations):
        unit = reestimate(unit, expected_counts(unit, segments), overall, smoothing)
    return unit
