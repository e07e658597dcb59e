"""The M-step: a unit's parameters from its statistics."""

from dataclasses import replace

import numpy as np

from kaldi_npb.arrays import Floats, normalised
from kaldi_npb.estimate.gaussians import PLAIN, Smoothing, fit_gaussians, overall_gaussian, sum_rows
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.stats import HmmStats, expected_stats
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit

_ARC_COUNT = 0.1  # added to each arc that a unit has, so that none is lost by chance
_FEWEST_FRAMES = 2.0  # for a Gaussian to stay
_LIGHTEST = 1e-4  # weight that stays


def reestimate(unit: Unit, counts: HmmStats, overall: Gaussians, smoothing: Smoothing = PLAIN) -> Unit:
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


def overall_of(model: AcousticModel, counts: dict[str, HmmStats]) -> Gaussians:
    sums = np.array([part.moments.sum(axis=0) for part in counts.values()])
    return overall_gaussian(sums, model.pipeline.dimension)


def reestimate_model(
    model: AcousticModel, counts: dict[str, HmmStats], smoothing: Smoothing = PLAIN
) -> AcousticModel:
    overall = overall_of(model, counts)
    units = {name: reestimate(unit, counts[name], overall, smoothing) for name, unit in model.units.items()}
    return model.with_units(units)


def refine(
    unit: Unit, segments: Segments, overall: Gaussians, iterations: int, smoothing: Smoothing = PLAIN
) -> Unit:
    """Baum-Welch on fixed segments."""
    for _ in range(iterations):
        unit = reestimate(unit, expected_stats(unit, segments), overall, smoothing)
    return unit
