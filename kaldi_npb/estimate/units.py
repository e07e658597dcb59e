"""The M-step: a unit's parameters from its statistics."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from kaldi_npb.arrays import Bools, Floats, Ints, normalised, starts_of
from kaldi_npb.estimate.gaussians import (
    PLAIN,
    Smoothing,
    fit_gaussians,
    map_update,
    overall_gaussian,
    sum_rows,
)
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.stats import HmmStats, arc_table, expected_stats
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.hmm.tree import leaf_states

_ARC_COUNT = 0.1  # added to each arc that a unit has, so that none is lost by chance
_CONTEXT_FRAMES = 50.0  # the concentration of a leaf's weights about its state's
_FEWEST_FRAMES = 2.0  # for a Gaussian to stay
_LIGHTEST = 1e-4  # weight that stays


def reestimate(unit: Unit, stats: HmmStats, overall: Gaussians, smoothing: Smoothing = PLAIN) -> Unit:
    """The MAP unit, under its own prior if it has one, and else with each pdf as its Gaussians' prior.

    It keeps the unit's states, arcs and pdfs, and drops Gaussians that have lost their frames.
    """
    pdfs, members = np.nonzero(unit.weights)
    frames = np.zeros(unit.weights.shape)
    frames[pdfs, members] = stats.moments[:, 0]
    occupancy, prior = frames.sum(axis=1), unit.prior
    if not occupancy.any():
        return replace(unit, occupancy=occupancy)
    if unit.tree is None:
        weights = smoothed_weights(frames, unit.weights > 0, prior.weight_concentration if prior else 0)
    else:
        weights = context_weights(frames, leaf_states(unit.tree), unit.weights > 0)
    weights = np.where(occupancy[:, None] > 0, weights, unit.weights)
    heaviest = weights == weights.max(axis=1, keepdims=True)
    weights *= heaviest | ((frames.sum(axis=0) >= _FEWEST_FRAMES) & (weights >= _LIGHTEST))
    kept = np.flatnonzero(weights.any(axis=0))

    moments = sum_rows(stats.moments, members, len(unit.gaussians))[kept]
    if prior:
        own = smoothing._replace(means=prior.mean_frames, variances=prior.covariance_frames)
        pool = map_update(moments, prior.centre, own, overall)
    else:
        pool = fit_gaussians(
            moments, weights[:, kept].argmax(axis=0), overall, smoothing, unit.gaussians.full
        )
    unseen = moments[:, 0] == 0  # their state may be reached again only if they stay as they were
    pool.means[unseen] = unit.gaussians.means[kept[unseen]]
    pool.covariances[unseen] = unit.gaussians.covariances[kept[unseen]]
    unit = replace(unit, weights=normalised(weights[:, kept]), gaussians=pool, occupancy=occupancy)
    return with_arc_counts(unit, stats.entries, stats.transitions, stats.exits)


def smoothed_weights(frames: Floats, allowed: Bools, concentration: float) -> Floats:
    """(pdfs, gaussians) the posterior mean of each pdf's weights, about the pool's own with weight σ."""
    return normalised(frames + concentration * _base_rows(frames, allowed) if concentration else frames)


def context_weights(frames: Floats, states: Ints, allowed: Bools) -> Floats:
    """(leaves, gaussians) the posterior mean of each leaf's weights, about those of its state.

    Context is one more level of the hierarchy: the pool, then a state, then a leaf of the state's tree.
    """
    own = sum_rows(frames, states, states.max() + 1)[states]
    return normalised(frames + _CONTEXT_FRAMES * normalised(own * allowed))


def with_arc_counts(unit: Unit, entries: Floats, transitions: Floats, exits: Floats) -> Unit:
    """The unit with the probabilities of its arcs estimated from these counts."""
    counts, allowed = (
        arc_table(entries, transitions, exits),
        arc_table(unit.entry, unit.transitions, unit.exit) > 0,
    )
    if unit.prior:
        moves = allowed & ~np.eye(len(allowed), dtype=bool)
        counts = counts + unit.prior.arc_concentration * _base_rows(counts, moves)
    arcs = normalised((counts + _ARC_COUNT) * allowed)
    return replace(
        unit, entry=arcs[-1, :-1].copy(), transitions=arcs[:-1, :-1].copy(), exit=arcs[:-1, -1].copy()
    )


def _base_rows(counts: Floats, allowed: Bools) -> Floats:
    """A hierarchical Dirichlet process's top-level weights (β or ξ), renormalised over what each row allows.

    They go by tables, not by customers, and a dish's tables grow as the log of its customers.
    """
    return normalised(np.log1p(counts * allowed).sum(axis=0) * allowed)


def overall_of(model: AcousticModel, stats: dict[str, HmmStats]) -> Gaussians:
    """One diagonal Gaussian for the frames of all units."""
    sums = np.array([part.moments.sum(axis=0) for part in stats.values()])
    return overall_gaussian(sums, model.pipeline.dimension)


def reestimate_model(
    model: AcousticModel, stats: dict[str, HmmStats], smoothing: Smoothing = PLAIN
) -> AcousticModel:
    """`reestimate` for every unit."""
    overall = overall_of(model, stats)
    units = {name: reestimate(unit, stats[name], overall, smoothing) for name, unit in model.units.items()}
    return replace(model, units=units)


def with_pool(model: AcousticModel, change: Callable[[Gaussians, slice], Gaussians]) -> AcousticModel:
    """Replaces each unit's Gaussians by `change(gaussians, their place among those of all units)`."""
    starts = starts_of([len(unit.gaussians) for unit in model.units.values()])
    units = {
        name: replace(unit, gaussians=change(unit.gaussians, slice(start, end)))
        for (name, unit), start, end in zip(model.units.items(), starts, starts[1:], strict=False)
    }
    return replace(model, units=units)


def refine(
    unit: Unit, segments: Segments, overall: Gaussians, iterations: int, smoothing: Smoothing = PLAIN
) -> Unit:
    """Baum-Welch on fixed segments."""
    for _ in range(iterations):
        unit = reestimate(unit, expected_stats(unit, segments), overall, smoothing)
    return unit
