"""Merges of states and of Gaussians, judged by the marginal likelihood of their counts.

Gibbs sampling and variational updates move frames one segment at a time, so two copies of a state or a
Gaussian can share its frames for a very long time. Neither paper has these moves.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, xlogy

from kaldi_npb.arrays import Floats, Ints, normalised
from kaldi_npb.hmm.model import Gaussians
from kaldi_npb.kernels.moments import natural_parameters
from kaldi_npb.methods.nonparametric.gaussian_prior import GaussianPrior, conjugate_update, log_evidence
from kaldi_npb.methods.nonparametric.layout import Layout, rearranged
from kaldi_npb.methods.nonparametric.slot_stats import SlotStats, pool_frames

_PSEUDO_COUNT = 0.2  # of each cell, in the Dirichlet prior by which counts are judged
_NEIGHBOURS = 3  # with which a Gaussian is tried
_FAR_APART = 4  # standard deviations, in some dimension
_EMPTY = 1e-3  # frames
_STRAY = 0.01  # the share of a merged state's visits that may use arcs which the structure forbids


def merge_gaussians(stats: SlotStats, layout: Layout, prior: GaussianPrior) -> SlotStats:
    """Merges each Gaussian at most once, best pairs first. Returns `stats` itself if none gains."""
    if np.count_nonzero(stats.moments[:, 0] > _EMPTY) < 2:
        return stats
    first, second = _near_pairs(stats, prior)
    moments, width = stats.moments, stats.members.shape[1]
    # (slots, pool), or (1, pool) where each Gaussian has one slot
    counts = stats.members if layout.shared else stats.members.reshape(1, -1)
    gains = joining_gains(moments, counts, prior, first, second)
    if not (gains > 0).any():
        return stats
    moments, counts = moments.copy(), counts.copy()
    taken: set[int] = set()
    for kept, emptied in _best_first(first, second, gains):
        if taken.isdisjoint([kept, emptied]):
            taken |= {kept, emptied}
            moments[kept] += moments[emptied]
            counts[:, kept] += counts[:, emptied]
            moments[emptied] = counts[:, emptied] = 0
    return SlotStats(stats.arcs, counts.reshape(-1, width), moments)


def joining_gains(moments: Floats, frames: Floats, prior: GaussianPrior, first: Ints, second: Ints) -> Floats:
    """What the log marginal likelihood gains if two Gaussians become one. `frames` is (slots, pool)."""
    used, places = np.unique([first, second], return_inverse=True)
    (first, second), moments, frames = (
        places.reshape(2, -1),
        moments[used],
        frames[frames.any(axis=1)][:, used],
    )
    apart = log_evidence(moments, prior) + _cells(frames).sum(axis=0)
    together = log_evidence(moments[first] + moments[second], prior)
    return together + _cells(frames[:, first] + frames[:, second]).sum(axis=0) - apart[first] - apart[second]


def merge_states(
    stats: SlotStats,
    layout: Layout,
    prior: GaussianPrior,
    branch_weight: float = 1.0,
    judge: Callable[[SlotStats], SlotStats | None] | None = None,
) -> SlotStats:
    """Merges each state at most once, best pairs first. Returns `stats` itself if none gains.

    A choice between arcs counts `branch_weight` times, unless it is between sounds that lie far apart.
    `judge` is shown each merge. It returns the counts to go on from, or None to refuse.
    """
    used = np.flatnonzero(stats.members.sum(axis=1) > _EMPTY)
    if len(used) < 2:
        return stats
    first, second = np.triu_indices(len(used), 1)
    ends = np.append(used, layout.slots)
    arcs, frames = stats.arcs[np.ix_(ends, ends)], pool_frames(stats, layout)[used]
    gains = _arc_gains(arcs, first, second) + _emission_gains(frames, stats.moments, prior, first, second)
    alike = _distances(frames, stats.moments, prior, first, second) < _FAR_APART
    gains += (branch_weight - 1) * alike * _branch_gains(arcs, first, second)

    tried: set[int] = set()
    for pair in _best_first(first, second, gains):
        placed = _place(stats.arcs, layout, *used[list(pair)]) if tried.isdisjoint(pair) else None
        if placed is None:
            continue
        tried.update(pair)
        merged = _merged(stats, layout, placed)
        if (kept := judge(merged) if judge else merged) is not None:
            stats, used = kept, np.argsort(placed.order)[used]
    return stats


class _Placement(NamedTuple):
    kept: int
    emptied: int
    order: Ints  # of the slots, once the two are merged
    arcs: Floats  # in that order


def _place(arcs: Floats, layout: Layout, first: int, second: int) -> _Placement | None:
    """None if the structure has no slot for one state with the arcs of two."""
    for kept, emptied in ((first, second), (second, first)):
        merged = arcs.copy()
        merged[kept] += merged[emptied]
        merged[:, kept] += merged[:, emptied]
        merged[emptied] = merged[:, emptied] = 0
        stray = _STRAY * (merged[kept].sum() - merged[kept, kept])
        if layout.structure != "lr-strict" and merged[~layout.allowed].sum() <= stray:
            return _Placement(kept, emptied, np.arange(layout.slots), merged * layout.allowed)
        if layout.structure == "lr" and np.tril(merged[:-1, :-1], -1).sum() > stray:
            continue
        order = rearranged(merged, stray, layout)
        if order is not None:
            merged = merged[np.ix_(*[np.append(order, -1)] * 2)]
            if merged[~layout.allowed].sum() <= stray:
                return _Placement(kept, emptied, order, merged * layout.allowed)
    return None


def _merged(stats: SlotStats, layout: Layout, placement: _Placement) -> SlotStats:
    kept, emptied, order, arcs = placement
    members, moments = stats.members.copy(), stats.moments.copy()
    if layout.shared:
        members[kept] += members[emptied]
        members[emptied] = 0
        return SlotStats(arcs, members[order], moments)
    both = layout.gaussians[[kept, emptied]].ravel()
    heaviest = both[np.argsort(-moments[both, 0], kind="stable")[: members.shape[1]]]
    moments[layout.gaussians[kept]] = moments[heaviest]
    moments[layout.gaussians[emptied]] = 0
    moments = moments[layout.gaussians[order].ravel()]
    return SlotStats(arcs, moments[layout.gaussians, 0], moments)


def _cells(counts: Floats) -> Floats:
    return gammaln(counts + _PSEUDO_COUNT) - gammaln(_PSEUDO_COUNT)


def _rows(counts: Floats) -> Floats:
    """The Dirichlet-multinomial log probability of each row's sequence of choices."""
    total = _PSEUDO_COUNT * counts.shape[-1]
    return _cells(counts).sum(axis=-1) + gammaln(total) - gammaln(total + counts.sum(axis=-1))


def _arc_gains(arcs: Floats, first: Ints, second: Ints) -> Floats:
    pairs, apart, cells = np.arange(len(first)), _rows(arcs), _cells(arcs)
    leaving = arcs[first] + arcs[second]
    leaving[pairs, first] += leaving[pairs, second]
    leaving[pairs, second] = 0
    arriving = _cells(arcs[:, first] + arcs[:, second]) - cells[:, first] - cells[:, second]
    arriving[first, pairs] = arriving[second, pairs] = 0  # those are in `leaving`
    return _rows(leaving) - apart[first] - apart[second] + arriving.sum(axis=0)


def _branch_gains(arcs: Floats, first: Ints, second: Ints) -> Floats:
    """By how much the log probability of the choices between arcs rises, self-loops apart."""
    pairs, moves = np.arange(len(first)), arcs * (1 - np.eye(len(arcs)))
    moves[-1, -1] = 0
    leaving, cells = moves[first] + moves[second], xlogy(moves, moves)
    leaving[pairs, first] = leaving[pairs, second] = 0
    joined = moves[:, first] + moves[:, second]
    arriving = xlogy(joined, joined) - cells[:, first] - cells[:, second]
    arriving[first, pairs] = arriving[second, pairs] = 0
    apart, together = (xlogy(rows, normalised(rows)).sum(axis=1) for rows in (moves, leaving))
    return together - apart[first] - apart[second] + arriving.sum(axis=0)


def _emission_gains(
    frames: Floats, moments: Floats, prior: GaussianPrior, first: Ints, second: Ints
) -> Floats:
    """What two states gain by one mixture of their Gaussians. `frames` is (states, pool).

    A Gaussian's frames are scored together, by their mean log-likelihood under each Gaussian, as in
    Hershey and Olsen's variational divergence. So two copies of a Gaussian stand in for each other.
    """
    used = np.flatnonzero(frames.any(axis=0))
    frames, moments, totals = frames[:, used], moments[used], frames.sum(axis=1)
    means, scatters = conjugate_update(moments, prior)
    covariances = (scatters.T / (prior.freedom + moments[:, 0])).T
    scores = moments / np.maximum(moments[:, :1], _EMPTY) @ natural_parameters(means, covariances).T
    masses = frames @ np.exp(scores - scores.max(axis=1, keepdims=True)).T + 1e-300

    def fits(counts: Floats, mass: Floats, total: Floats) -> Floats:
        return (counts * np.log(mass / total[:, None])).sum(axis=1)

    apart = fits(frames, masses, totals)
    together = fits(*(part[first] + part[second] for part in (frames, masses, totals)))
    # BIC: the smaller state's weights, and with them its claim to a Gaussian of its own.
    parameters = np.minimum(*(np.count_nonzero(frames > 1, axis=1)[side] for side in (first, second)))
    saved = (parameters + prior.mean.size) / 2 * np.log1p(np.minimum(totals[first], totals[second]))
    return together - apart[first] - apart[second] + saved


def _distances(frames: Floats, moments: Floats, prior: GaussianPrior, first: Ints, second: Ints) -> Floats:
    """The widest gap between two states' means, in the standard deviations of a typical Gaussian."""
    means, scatters = conjugate_update(moments, prior)
    variances = normalised(moments[:, 0]) @ (
        Gaussians(means, scatters).variances / (prior.freedom + moments[:, :1])
    )
    centres = normalised(frames) @ means / np.sqrt(variances)
    return abs(centres[first] - centres[second]).max(axis=1)


def _near_pairs(stats: SlotStats, prior: GaussianPrior) -> tuple[Ints, Ints]:
    used = np.flatnonzero(stats.moments[:, 0] > _EMPTY)
    spreads = np.sqrt(np.diag(prior.scatter) if prior.full else prior.scatter)
    means = (stats.moments[used, 1 : 1 + len(spreads)] / stats.moments[used, :1] - prior.mean) / spreads
    distances = (means**2).sum(axis=1) - 2 * means @ means.T
    owners = used // stats.members.shape[1]
    distances[(owners[:, None] != owners) | np.eye(len(used), dtype=bool)] = np.inf
    rank = min(_NEIGHBOURS, len(used)) - 1
    near = distances <= np.partition(distances, rank, axis=1)[:, rank, None]
    first, second = np.nonzero(np.triu((near | near.T) & np.isfinite(distances)))
    return used[first], used[second]


def _best_first(first: Ints, second: Ints, gains: Floats) -> Iterator[tuple[int, int]]:
    """The pairs that gain."""
    places = np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]
    return zip(first[places].tolist(), second[places].tolist(), strict=True)
