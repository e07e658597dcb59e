"""An ergodic sticky HDP-HMM over units, for speech without transcripts.

Any unit may follow any other, by a hierarchical Dirichlet process in its weak limit (Fox, Sudderth, Jordan
and Willsky, 2011). A unit is a short chain of states with one Gaussian each, so that it spans a phone and
not a part of one; the stickiness is in those states' self-loops. State `STATES * u + k` is step k of unit u.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import betaln, gammaln

from kaldi_npb.arrays import Floats, Ints, normalised
from kaldi_npb.estimate.gaussians import gaussian_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.stats import path_counts
from kaldi_npb.hmm.model import Gaussians, Unit
from kaldi_npb.hmm.scoring import state_log_likelihoods, unit_arcs
from kaldi_npb.kernels.moments import labelled_moments
from kaldi_npb.kernels.trellis import best_paths, sample_paths
from kaldi_npb.methods.dhdphmm.draws import (
    draw_base,
    draw_concentration,
    draw_dirichlet,
    draw_gaussians,
    draw_tables,
)
from kaldi_npb.methods.nonparametric.gaussian_prior import (
    GaussianPrior,
    conjugate_update,
    empirical_prior,
    log_evidence,
)

STATES = 3
SWEEPS = 30
POWER = 0.2  # of an observation that a frame counts as, since frames overlap and deltas repeat them
_STICKINESS = (10.0, 5.0)  # the Beta prior of a self-loop
_CONCENTRATIONS = (10.0, 1.0)  # the Gamma prior of both levels' concentrations
_COVARIANCE_FRAMES = 1.0  # the weight of the prior variance
_RARE = 1e-3  # moves that are drawn less likely than this, and that no path takes, are not scored
_PARTNERS = 3  # with which each unit is tried for a merge


class Upper(NamedTuple):
    unit_concentration: float  # γ
    unit_weights: Floats  # β, (slots,)
    move_concentration: float  # α


class LoopStats(NamedTuple):
    moves: Floats  # (slots + 1, slots) from unit to unit; the last row starts an utterance
    stays: Floats  # (slots, STATES) self-loops taken
    moments: Floats  # (slots, STATES, terms), tempered

    @property
    def passes(self) -> Floats:
        return self.moves.sum(axis=0)


class Loop(NamedTuple):
    """One HMM that holds all the units."""

    hmm: Unit
    slots: Ints  # (units,)
    used: int  # how many units the paths behind it passed through
    log_likelihood: float  # of a frame, tempered, under the loop before


def sample_loops(utterances: Segments, slots: int, rng: Generator) -> Iterator[Loop]:
    """The loop after each sweep. Some utterance must have `STATES` frames."""
    prior = empirical_prior(utterances.frames, gaussian_of(utterances.frames), _COVARIANCE_FRAMES, False)
    upper = Upper(_CONCENTRATIONS[0], np.full(slots, 1 / slots), _CONCENTRATIONS[0])
    loop = _first_loop(utterances.frames, prior, slots, rng)
    for sweep in range(SWEEPS):
        stats, log_likelihood = draw_paths(loop, utterances, slots, rng)
        upper = draw_upper(upper, stats, rng)
        if 3 <= sweep < SWEEPS - 3:
            upper, stats = merge_units(upper, stats, prior)
        yield (loop := draw_loop(upper, stats, prior, rng)._replace(log_likelihood=log_likelihood))


def best_states(loop: Loop, frames: Floats, bounds: Ints) -> Ints:
    """(frames,) the loop's states on the best paths; -1 in an utterance that is shorter than a unit."""
    return best_paths(_tempered(loop, frames), unit_arcs(loop.hmm), bounds).states


def draw_paths(loop: Loop, utterances: Segments, slots: int, rng: Generator) -> tuple[LoopStats, float]:
    frames, bounds, size = utterances.frames, utterances.bounds, slots * STATES
    paths = sample_paths(_tempered(loop, frames), unit_arcs(loop.hmm), bounds, rng.random(len(frames)))
    states = np.append((STATES * loop.slots[:, None] + np.arange(STATES)).ravel(), -1)[paths.states]
    entries, steps, _ = path_counts(states, bounds, size)
    stats = LoopStats(
        moves=np.vstack([steps[STATES - 1 :: STATES], entries])[:, ::STATES],
        stays=steps.diagonal().reshape(slots, STATES).copy(),
        moments=POWER * labelled_moments(frames, states, size).reshape(slots, STATES, -1),
    )
    return stats, float(paths.log_likelihoods[np.isfinite(paths.log_likelihoods)].sum() / len(frames))


def draw_upper(upper: Upper, stats: LoopStats, rng: Generator) -> Upper:
    tables = draw_tables(stats.moves, upper.move_concentration * upper.unit_weights, rng)
    leaving = stats.moves.sum(axis=1)
    moves = draw_concentration(upper.move_concentration, leaving, tables.sum(), _CONCENTRATIONS, rng)
    return Upper(*draw_base(upper.unit_concentration, tables.sum(axis=0), _CONCENTRATIONS, rng), moves)


def draw_loop(upper: Upper, stats: LoopStats, prior: GaussianPrior, rng: Generator) -> Loop:
    """The units in use, and those empty ones that the base distribution gives a real chance."""
    slots = np.flatnonzero((stats.passes > 0) | (upper.unit_weights > _RARE))
    counts = stats.moves[np.ix_(np.append(slots, -1), slots)]
    moves = draw_dirichlet(upper.move_concentration * upper.unit_weights[slots] + counts, rng)
    moves = normalised(moves * ((counts > 0) | (moves > _RARE)))
    stays = rng.beta(_STICKINESS[0] + stats.stays[slots], _STICKINESS[1] + stats.passes[slots, None])
    moments = np.concatenate(stats.moments[slots])
    gaussians = draw_gaussians(moments, conjugate_update(moments, prior)[0], prior, rng)
    return Loop(_hmm(moves, stays.ravel(), gaussians), slots, int(np.count_nonzero(stats.passes)), 0.0)


def merge_units(upper: Upper, stats: LoopStats, prior: GaussianPrior) -> tuple[Upper, LoopStats]:
    """Merges pairs whose counts are likelier as one unit's, best first, each unit at most once.

    Sampling alone lets two copies of a unit share its segments for a very long time.
    """
    first, second, gains = _sound_gains(stats, prior)
    gains += _move_gains(upper, stats, first, second)
    weights, (moves, stays, moments) = upper.unit_weights.copy(), (part.copy() for part in stats)
    taken: set[int] = set()
    for place in np.argsort(-gains, kind="stable")[: np.count_nonzero(gains > 0)]:
        kept, dropped = first[place], second[place]
        if taken.isdisjoint([kept, dropped]):
            taken |= {kept, dropped}
            for part in (weights, moves, moves.T, stays, moments):
                part[kept] += part[dropped]
                part[dropped] = 0
    return upper._replace(unit_weights=weights), LoopStats(moves, stays, moments)


def _sound_gains(stats: LoopStats, prior: GaussianPrior) -> tuple[Ints, Ints, Floats]:
    """Pairs of like units, and the change in the marginal likelihood of their frames and durations."""

    def evidence(*parts: Ints) -> Floats:
        moments, stays, passes = (
            np.sum([counts[part] for part in parts], axis=0)
            for counts in (stats.moments, stats.stays, stats.passes)
        )
        sounds = log_evidence(moments.reshape(-1, moments.shape[-1]), prior).reshape(-1, STATES)
        lengths = betaln(_STICKINESS[0] + stays, _STICKINESS[1] + passes[:, None]) - betaln(*_STICKINESS)
        return (sounds + lengths).sum(axis=1)

    used = np.flatnonzero(stats.passes)
    means = conjugate_update(np.concatenate(stats.moments[used]), prior)[0] / np.sqrt(prior.covariance)
    means = means.reshape(len(used), -1)
    distances = (means**2).sum(axis=1) - 2 * means @ means.T + np.diag(np.full(len(used), np.inf))
    partners = used[np.argsort(distances, axis=1, kind="stable")[:, : min(_PARTNERS, len(used) - 1)]]
    first, second = np.repeat(used, partners.shape[1]), partners.ravel()
    return first, second, evidence(first, second) - evidence(first) - evidence(second)


def _move_gains(upper: Upper, stats: LoopStats, first: Ints, second: Ints) -> Floats:
    """The same for the moves, taking the pair's rows and its columns as separate choices."""
    moves, shares = stats.moves, upper.move_concentration * np.maximum(upper.unit_weights, 1e-12)

    def cells(counts: Floats, pseudo: Floats | float) -> Floats:
        return gammaln(counts + pseudo) - gammaln(pseudo)

    def rows(counts: Floats) -> Floats:
        return cells(counts, shares).sum(axis=1) - cells(counts.sum(axis=1), upper.move_concentration)

    leaving, arriving = rows(moves), cells(moves, shares).sum(axis=0)
    joint = cells(moves[:, first] + moves[:, second], shares[first] + shares[second]).sum(axis=0)
    apart = leaving + np.append(arriving, 0)
    return rows(moves[first] + moves[second]) + joint - apart[first] - apart[second]


def _first_loop(frames: Floats, prior: GaussianPrior, slots: int, rng: Generator) -> Loop:
    """Each unit starts as a random stretch of the data, two frames to a state."""
    rows = rng.integers(len(frames), size=slots)[:, None] + np.arange(2 * STATES)
    means = frames.take(rows, axis=0, mode="clip").reshape(slots * STATES, 2, -1).mean(axis=1, dtype=float)
    gaussians = Gaussians(means, np.tile(prior.covariance / 2, (len(means), 1)))
    stays = np.full(len(means), _STICKINESS[0] / sum(_STICKINESS))
    return Loop(_hmm(np.full((slots + 1, slots), 1 / slots), stays, gaussians), np.arange(slots), slots, 0.0)


def _hmm(moves: Floats, stays: Floats, gaussians: Gaussians) -> Unit:
    """An utterance may end after any unit, at no cost."""
    size, lasts = len(stays), slice(STATES - 1, None, STATES)
    entry, onward, exit = np.zeros(size), np.eye(size, k=1), np.zeros(size)
    onward[lasts], exit[lasts] = 0, 1
    entry[::STATES], onward[lasts, ::STATES] = moves[-1], moves[:-1]
    transitions = np.diag(stays) + (1 - stays[:, None]) * onward
    return Unit(entry, transitions, exit, np.eye(size), gaussians, np.zeros(size))


def _tempered(loop: Loop, frames: Floats) -> Floats:
    log_likelihoods = state_log_likelihoods(loop.hmm, frames)
    log_likelihoods *= POWER
    return log_likelihoods
