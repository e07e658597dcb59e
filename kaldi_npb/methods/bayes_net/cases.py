"""From counts of the network's variables to each state's mixture.

A *case* is a state with one value of each variable. Each case has a Gaussian, which it may share.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.estimate.gaussians import Smoothing, fit_gaussians, sum_rows
from kaldi_npb.hmm.model import Gaussians
from kaldi_npb.kernels.moments import labelled_moments

_MOST_TIES = 400  # in a state, because clustering takes cubic time
_SMOOTHING = Smoothing(variances=10.0)


class Cases(NamedTuple):
    keys: Ints  # (cases, 1 + variables) sorted rows: the state, then the variables, most telling first
    moments: Floats  # (cases, terms)


class Network(NamedTuple):
    """The trained tables. States are in the numbering of the cases."""

    cases: Cases
    probabilities: Floats  # (cases,) of the variables' values, given the state
    ties: Ints  # (cases,) each one's Gaussian
    gaussians: Gaussians


def count_cases(frames: Floats, keys: Ints) -> Cases:
    """`keys` has a row for each frame. Frames whose state is -1 are left out."""
    first, labels = _distinct(keys)
    seen = keys[first, 0] >= 0
    return Cases(keys[first][seen], labelled_moments(frames, labels, len(first))[seen])


def add_cases(left: Cases, right: Cases) -> Cases:
    keys = np.concatenate([left.keys, right.keys])
    first, labels = _distinct(keys)
    return Cases(keys[first], sum_rows(np.concatenate([left.moments, right.moments]), labels, len(first)))


def train_network(
    cases: Cases, fewest: int, size: int, caps: Ints, overall: Gaussians, even_column: int | None = None
) -> Network:
    """Maximum likelihood (section 2.2), with tying and clustering (section 2.4).

    States get `size` Gaussians on average, and state s at most `caps[s]`. The values of the variable in
    `even_column` are taken to be equally likely, as the paper's genders are.
    """
    states, counts = cases.keys[:, 0], cases.moments[:, 0]
    given = states if even_column is None else _distinct(cases.keys[:, [0, even_column]])[1]
    probabilities = counts / np.bincount(given, counts)[given]
    probabilities /= np.bincount(states, probabilities)[states]
    ties = tie_rare(cases, fewest)
    ties = cluster(*_pooled(cases, ties), size, caps, overall)[ties]
    owners, moments = _pooled(cases, ties)
    return Network(cases, probabilities, ties, fit_gaussians(moments, owners, overall, _SMOOTHING))


def marginalise(network: Network, states: range) -> tuple[Floats, Gaussians]:
    """Equation 8 as plain mixtures: weights (states, gaussians), and the Gaussians that these states use."""
    own = slice(*np.searchsorted(network.cases.keys[:, 0], [states.start, states.stop]))
    used, columns = np.unique(network.ties[own], return_inverse=True)
    weights = np.zeros((len(states), len(used)))
    np.add.at(weights, (network.cases.keys[own, 0] - states.start, columns), network.probabilities[own])
    return weights, network.gaussians.take(used)


def tie_rare(cases: Cases, fewest: int) -> Ints:
    """(cases,) numbers the Gaussians, so that each has `fewest` frames or is its state's only one.

    Rare cases that differ in the last variable alone are pooled. A pool that is still rare joins the
    smallest Gaussian of those siblings; if they have none, the same is tried without that variable.
    """
    states, counts = cases.keys[:, 0], cases.moments[:, 0]
    needed = np.maximum(fewest, np.bincount(states, counts)[states] / _MOST_TIES)
    ties = np.where(counts >= needed, np.arange(len(counts)), -1)
    for width in range(cases.keys.shape[1] - 1, 0, -1):
        groups, rare = _distinct(cases.keys[:, :width])[1], ties < 0
        hosts = np.flatnonzero(~rare)
        hosts = hosts[np.argsort(np.bincount(ties[hosts], counts[hosts])[ties[hosts]], kind="stable")]
        hosted, first = np.unique(groups[hosts], return_index=True)
        smallest = np.full(len(counts), -1)
        smallest[hosted] = ties[hosts[first]]
        enough = np.bincount(groups, counts * rare)[groups] >= needed
        alone = enough | ((width == 1) & (smallest[groups] < 0))
        ties[rare] = np.where(alone, width * len(counts) + groups, smallest[groups])[rare]
    return _distinct(np.column_stack([states, ties]))[1]


def cluster(states: Ints, moments: Floats, size: int, caps: Ints, overall: Gaussians) -> Ints:
    """Numbers the clusters of Gaussians, which come sorted by state. The cheapest merges of all go first."""
    edges = np.flatnonzero(np.diff(states, prepend=-1, append=-1))
    merges, costs = [], []
    for start, end in pairwise(edges):
        pairs, losses = _merge_order(moments[start:end], overall)
        losses = np.maximum.accumulate(losses)  # a merge must follow those that it builds on
        losses[: max(end - start - caps[states[start]], 0)] = -np.inf
        merges.append(start + pairs)
        costs.append(losses)
    losses, labels = np.concatenate(costs), np.arange(len(states))
    wanted = max(len(states) - size * (len(edges) - 1), np.isneginf(losses).sum())
    for kept, gone in np.concatenate(merges)[np.argsort(losses, kind="stable")[:wanted]][::-1]:
        labels[gone] = labels[kept]
    return np.unique(labels, return_inverse=True)[1]


def _merge_order(moments: Floats, overall: Gaussians) -> tuple[Ints, Floats]:
    """Greedy merges down to one Gaussian: (merges, 2) the one kept and the one gone, and the losses."""
    moments, size, dimension = moments.copy(), len(moments), overall.means.shape[1]

    def cost(rows: Floats) -> Floats:
        counts, sums, squares = rows[:, :1], rows[:, 1 : 1 + dimension], rows[:, 1 + dimension :]
        variances = np.maximum(squares - sums**2 / counts, 0) + overall.variances
        return 0.5 * counts[:, 0] * np.log(variances / (counts + 1)).sum(axis=1)

    own, alive, table = cost(moments), np.ones(size, bool), np.full((size, size), np.inf)

    def compare(row: int, others: Ints) -> None:
        table[row, others] = table[others, row] = (
            cost(moments[others] + moments[row]) - own[others] - own[row]
        )

    for row in range(1, size):
        compare(row, np.arange(row))
    pairs, losses = np.empty((size - 1, 2), int), np.empty(size - 1)
    for step in range(size - 1):
        kept, gone = pairs[step] = divmod(int(table.argmin()), size)
        losses[step] = table[kept, gone]
        moments[kept] += moments[gone]
        own[kept] += own[gone] + losses[step]
        alive[gone], table[gone], table[:, gone] = False, np.inf, np.inf
        compare(kept, np.flatnonzero(alive & (np.arange(size) != kept)))
    return pairs, losses


def _pooled(cases: Cases, ties: Ints) -> tuple[Ints, Floats]:
    """Each Gaussian's state and moments."""
    first = np.unique(ties, return_index=True)[1]
    return cases.keys[first, 0], sum_rows(cases.moments, ties, len(first))


def _distinct(rows: Ints) -> tuple[Ints, Ints]:
    """One place of each distinct row, in sorted order, and each row's number in that order."""
    labels = np.zeros(len(rows), np.int64)
    for column in rows.T.astype(np.int64):
        combined = labels * (column.max(initial=0) + 2) + column + 1
        _, first, labels = np.unique(combined, return_index=True, return_inverse=True)
    return first, labels
