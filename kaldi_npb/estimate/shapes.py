"""Changes to a unit's shape that several methods make."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from kaldi_npb.arrays import Bools, Floats, Ints, normalised
from kaldi_npb.hmm.model import Gaussians, Unit


def chain(gaussians: Gaussians, frames: float) -> Unit:
    """One state for each Gaussian, in a row, which together last `frames` on average."""
    states = len(gaussians)
    onward = float(np.clip(states / max(frames, 1), 0.01, 0.9))
    transitions = (1 - onward) * np.eye(states) + onward * np.eye(states, k=1)
    identity = np.eye(states)
    return Unit(identity[0], transitions, onward * identity[-1], identity, gaussians, np.zeros(states))


def split_gaussians(unit: Unit, chosen: Ints, rng: Generator) -> Unit:
    """Halves each chosen Gaussian. The second halves come last in the pool, in the order of `chosen`."""
    pool = unit.gaussians.take(np.concatenate([np.arange(len(unit.gaussians)), chosen]))
    steps = 0.2 * np.sqrt(pool.variances[chosen]) * rng.choice([-1, 1], pool.means[chosen].shape)
    pool.means[chosen] += steps
    pool.means[len(unit.gaussians) :] -= steps
    weights = unit.weights.copy()
    weights[:, chosen] /= 2
    return replace(unit, weights=np.hstack([weights, weights[:, chosen]]), gaussians=pool)


def mix_up(unit: Unit, size: int, rng: Generator, fewest_frames: float = 10) -> Unit:
    """Splits each pdf's heaviest Gaussians, once each, towards `size` of them. Pdfs must share none."""
    chosen = []
    for row, frames in zip(unit.weights, unit.occupancy, strict=True):
        heavy = np.argsort(-row, kind="stable")[: max(size - np.count_nonzero(row), 0)]
        chosen.append(heavy[row[heavy] * frames >= fewest_frames])
    return split_gaussians(unit, np.concatenate(chosen), rng)


def without_light_weights(unit: Unit, share: float) -> Unit:
    """Each pdf loses its lightest Gaussians, up to `share` of its weight. Kaldi would need a copy of each."""
    order = np.argsort(unit.weights, axis=1, kind="stable")
    light = np.take_along_axis(unit.weights, order, axis=1).cumsum(axis=1) < share
    light[:, -1] = False
    np.put_along_axis(light, order, light.copy(), axis=1)
    used = np.flatnonzero((weights := unit.weights * ~light).any(axis=0))
    return replace(unit, weights=normalised(weights[:, used]), gaussians=unit.gaussians.take(used))


def prune_arcs(unit: Unit, entries: Bools, transitions: Bools, exits: Bools) -> Unit | None:
    """Keeps the marked arcs, and the states and Gaussians still on a path. None if no path is left."""
    links = unit.transitions * transitions
    entry, exit = unit.entry * entries, unit.exit * exits
    kept = np.flatnonzero(_reached(entry > 0, links) & _reached(exit > 0, links.T))
    if not len(kept):
        return None
    onward = normalised(np.column_stack([links[np.ix_(kept, kept)], exit[kept]]))
    used = np.flatnonzero(unit.weights[kept].any(axis=0))
    return Unit(
        entry=normalised(entry[kept]),
        transitions=onward[:, :-1].copy(),
        exit=onward[:, -1].copy(),
        weights=unit.weights[np.ix_(kept, used)],
        gaussians=unit.gaussians.take(used),
        occupancy=unit.occupancy[kept],
        prior=unit.prior,
    )


def _reached(start: Bools, links: Floats) -> Bools:
    while ((wider := start | (links[start] > 0).any(axis=0)) != start).any():
        start = wider
    return start
