"""Units of single Gaussians with the crossings between them, and the changes to their shape."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array

from kaldi_npb.arrays import Floats, Ints, normalised, spread, starts_of
from kaldi_npb.estimate.gaussians import sum_rows
from kaldi_npb.estimate.shapes import prune_arcs
from kaldi_npb.hmm.model import Gaussians, Unit

_MEAN_NOISE = 0.2  # in standard deviations
_ARC_NOISE = 0.01


class Substates(NamedTuple):
    units: list[Unit]  # state s has Gaussian s
    crossings: Floats | None  # as `AcousticModel.crossings`

    @property
    def first_states(self) -> Ints:
        return starts_of([unit.states for unit in self.units])

    def joined(self, name: str) -> Floats:
        """(states,) a field of all units, end to end."""
        return np.concatenate([getattr(unit, name) for unit in self.units])

    def by_unit(self, values: np.ndarray) -> list[np.ndarray]:
        return np.split(values, self.first_states[1:-1])


def split(hmms: Substates, parts: Ints, rng: Generator) -> Substates:
    """Makes each state into `parts[state]` neighbouring ones, which share its incoming arcs (section 2.2)."""
    units = [_split_unit(*pair, rng) for pair in zip(hmms.units, hmms.by_unit(parts), strict=True)]
    if hmms.crossings is None:
        return Substates(units, None)
    parents, shares = spread(parts)[0], (1 / parts).astype(np.float32)
    return Substates(units, np.multiply(hmms.crossings, shares)[np.ix_(parents, parents)])


def _split_unit(unit: Unit, parts: Ints, rng: Generator) -> Unit:
    parents = spread(parts)[0]
    size, shares = len(parents), 1 / parts[parents]
    transitions = unit.transitions[np.ix_(parents, parents)] * shares
    onward = np.column_stack([transitions, unit.exit[parents]])
    onward = normalised(onward * (1 + _ARC_NOISE * rng.uniform(-1, 1, onward.shape)))
    pool = unit.gaussians.take(parents)
    steps = rng.standard_normal(pool.means.shape)
    steps -= sum_rows(steps, parents, unit.states)[parents] * shares[:, None]
    pool.means[:] += _MEAN_NOISE * np.sqrt(pool.variances) * steps
    entry, occupancy = unit.entry[parents] * shares, unit.occupancy[parents] * shares
    return Unit(entry, onward[:, :-1].copy(), onward[:, -1].copy(), np.eye(size), pool, occupancy)


def merge(hmms: Substates, pairs: Ints) -> Substates:
    """Makes one state of s and s + 1, for each s in `pairs`. They count by their occupancy."""
    opens = np.ones(hmms.first_states[-1], bool)
    opens[pairs + 1] = False
    units = [
        unit if own.all() else _merge_unit(unit, np.cumsum(own) - 1)
        for unit, own in zip(hmms.units, hmms.by_unit(opens), strict=True)
    ]
    if hmms.crossings is None:
        return Substates(units, None)
    groups = np.cumsum(opens) - 1
    leaving = _shares(hmms.joined("occupancy") * hmms.joined("exit"), groups)
    rows = csr_array((leaving.astype(np.float32), (groups, np.arange(len(groups))))) @ hmms.crossings
    return Substates(units, np.add.reduceat(rows, np.flatnonzero(opens), axis=1))


def _shares(weights: Floats, groups: Ints) -> Floats:
    weights = weights + 1e-10
    return weights / np.bincount(groups, weights)[groups]


def _merge_unit(unit: Unit, groups: Ints) -> Unit:
    members = np.eye(groups[-1] + 1)[groups]  # (old states, new states)
    mix = members.T * _shares(unit.occupancy, groups)
    means = mix @ unit.gaussians.means
    offsets = unit.gaussians.means - means[groups]
    between = offsets[:, :, None] * offsets[:, None, :] if unit.gaussians.full else offsets**2
    return Unit(
        entry=unit.entry @ members,
        transitions=mix @ unit.transitions @ members,
        exit=mix @ unit.exit,
        weights=np.eye(len(mix)),
        gaussians=Gaussians(means, np.tensordot(mix, unit.gaussians.covariances + between, 1)),
        occupancy=unit.occupancy @ members,
    )


def without_rare_arcs(hmms: Substates, least: float) -> Substates:
    """Drops arcs with under `least` of the ways out of their state, and states that are then on no path."""
    units, kept = [], []
    for unit, first in zip(hmms.units, hmms.first_states, strict=False):
        floor = least * (1 - np.diag(unit.transitions))
        arcs = (unit.transitions >= floor[:, None]) | np.eye(unit.states, dtype=bool)
        numbered = replace(unit, occupancy=np.arange(unit.states, dtype=float))  # to see which states stay
        entries = unit.entry >= least * unit.entry.max()
        pruned = prune_arcs(numbered, entries, arcs, unit.exit >= floor) or numbered
        units.append(replace(pruned, occupancy=unit.occupancy[pruned.occupancy.astype(int)]))
        kept.append(first + pruned.occupancy.astype(int))
    result = Substates(units, None)
    if hmms.crossings is None:
        return result
    states, first = np.concatenate(kept), result.first_states
    crossings = hmms.crossings[states][:, states] * (result.joined("entry") > 0)
    crossings /= np.repeat(np.add.reduceat(crossings, first[:-1], axis=1), np.diff(first), axis=1)
    return Substates(units, crossings)


def in_time_order(hmms: Substates) -> Substates:
    """Sorts each unit's states by how far through a passage they tend to come, as Kaldi's trees assume."""
    units, places = [], []
    for unit, first in zip(hmms.units, hmms.first_states, strict=False):
        order = np.argsort(_progress(unit), kind="stable")
        arcs = unit.entry[order], unit.transitions[np.ix_(order, order)], unit.exit[order]
        units.append(Unit(*arcs, unit.weights, unit.gaussians.take(order), unit.occupancy[order]))
        places.append(first + order)
    states = np.concatenate(places)
    return Substates(units, None if hmms.crossings is None else hmms.crossings[np.ix_(states, states)])


def _progress(unit: Unit) -> Floats:
    """(states,) the expected changes of state before each, as a share of those before and after it."""
    changes = normalised(np.column_stack([unit.transitions * (1 - np.eye(unit.states)), unit.exit]))
    visits = np.linalg.inv(np.eye(unit.states) - changes[:, :-1])
    before = unit.entry @ visits @ visits / np.maximum(unit.entry @ visits, 1e-100)
    return before / (before + visits.sum(axis=1))
