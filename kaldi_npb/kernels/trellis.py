"""Exact passes through one unit's sparse trellis, over many segments at once.

`log_likelihoods` is always (frames, states), and segment i is frames `bounds[i]` to `bounds[i + 1]`.
Messages are logs, so no length of segment and no gap between states can overflow. A segment that no
path fits gets a log-likelihood of minus infinity, no counts, and state -1.
"""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.kernels.compiled import inner_kernel, kernel

_NEGLIGIBLE = 1e-12  # a posterior too small to pass on


class Arcs(NamedTuple):
    """Weights need not sum to one: exits of one let a segment end anywhere."""

    log_entry: Floats  # (states,)
    log_exit: Floats  # (states,)
    first: Ints  # (states + 1,) where each state's arcs start
    targets: Ints  # (arcs,)
    weights: Floats  # (arcs,)
    log_weights: Floats  # (arcs,)


class Posterior(NamedTuple):
    states: Floats  # (frames, states) float32
    entries: Floats  # (states,) expected counts
    transitions: Floats  # (states, states)
    exits: Floats  # (states,)
    log_likelihoods: Floats  # (segments,)


class Paths(NamedTuple):
    states: Ints  # (frames,)
    log_likelihoods: Floats  # (segments,)


def make_arcs(entry: Floats, transitions: Floats, exit: Floats) -> Arcs:
    sources, targets = np.nonzero(transitions)
    first = np.searchsorted(sources, np.arange(len(entry) + 1))
    weights = transitions[sources, targets].astype(np.float64)
    with np.errstate(divide="ignore"):
        log_entry, log_exit = np.log(entry, dtype=np.float64), np.log(exit, dtype=np.float64)
    return Arcs(log_entry, log_exit, first, np.ascontiguousarray(targets), weights, np.log(weights))


def forward_backward(log_likelihoods: Floats, arcs: Arcs, bounds: Ints) -> Posterior:
    return Posterior(*_posteriors(log_likelihoods, arcs, bounds.astype(np.int64)))


def segment_log_likelihoods(log_likelihoods: Floats, arcs: Arcs, bounds: Ints) -> Floats:
    """(segments,) summed over all paths."""
    return _trace(log_likelihoods, arcs, bounds.astype(np.int64), np.empty(0), False)[1]


def sample_paths(log_likelihoods: Floats, arcs: Arcs, bounds: Ints, uniforms: Floats) -> Paths:
    """Paths drawn from the posterior with `uniforms` (frames,). Log-likelihoods are sums over all paths."""
    return Paths(*_trace(log_likelihoods, arcs, bounds.astype(np.int64), uniforms, False))


def best_paths(log_likelihoods: Floats, arcs: Arcs, bounds: Ints) -> Paths:
    """Viterbi paths, and the log-likelihoods of those paths alone."""
    return Paths(*_trace(log_likelihoods, arcs, bounds.astype(np.int64), np.empty(0), True))


@inner_kernel
def _combine(values: Floats, count: int, best_only: bool) -> float:
    """The log of the sum, or the largest, of the first `count` logs."""
    peak = -np.inf
    for i in range(count):
        peak = max(peak, values[i])
    if best_only or peak == -np.inf:
        return peak
    total = 0.0
    for i in range(count):
        total += np.exp(values[i] - peak)
    return peak + np.log(total)


@inner_kernel
def _onward(arcs: Arcs, state: int, ahead: Floats, t: int, values: Floats) -> int:
    """Puts into `values` the log weight of going on to frame `t` by each arc of `state`."""
    start, end = arcs.first[state], arcs.first[state + 1]
    for arc in range(start, end):
        values[arc - start] = arcs.log_weights[arc] + ahead[t, arcs.targets[arc]]
    return end - start


@kernel
def _backward(log_likelihoods: Floats, arcs: Arcs, ahead: Floats, values: Floats, best_only: bool) -> float:
    """Sets `ahead[t, s]` to the log weight of frames t onward given state s at t. Returns the segment's."""
    frames, states = log_likelihoods.shape
    if frames == 0:
        return -np.inf
    first, targets, weights = arcs.first, arcs.targets, arcs.weights
    scaled = np.empty(states)
    for state in range(states):
        ahead[frames - 1, state] = arcs.log_exit[state] + log_likelihoods[frames - 1, state]
    for t in range(frames - 2, -1, -1):
        peak = -np.inf
        for state in range(states):
            peak = max(peak, ahead[t + 1, state])
        for state in range(states):
            gap = ahead[t + 1, state] - peak
            scaled[state] = np.exp(gap) if not best_only and gap > -600 else 0.0
        for state in range(states):
            total = 0.0
            for arc in range(first[state], first[state + 1]):
                total += weights[arc] * scaled[targets[arc]]
            # One exp for each state serves all arcs, unless this state lies too far below the best.
            if total > 1e-240:
                onward = peak + np.log(total)
            else:
                onward = _combine(values, _onward(arcs, state, ahead, t + 1, values), best_only)
            ahead[t, state] = onward + log_likelihoods[t, state]
    for state in range(states):
        values[state] = arcs.log_entry[state] + ahead[0, state]
    return _combine(values, states, best_only)


@inner_kernel
def _longest(bounds: Ints) -> int:
    longest = 0
    for segment in range(len(bounds) - 1):  # np.max would take a second to compile
        longest = max(longest, bounds[segment + 1] - bounds[segment])
    return longest


@kernel
def _posteriors(
    log_likelihoods: Floats, arcs: Arcs, bounds: Ints
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    states = log_likelihoods.shape[1]
    posteriors, totals = np.zeros(log_likelihoods.shape, np.float32), np.empty(len(bounds) - 1)
    entries, transitions, exits = np.zeros(states), np.zeros((states, states)), np.zeros(states)
    ahead, values = np.empty((_longest(bounds), states)), np.empty(states)
    now, following = np.empty(states), np.empty(states)
    first, targets, log_weights = arcs.first, arcs.targets, arcs.log_weights
    for segment in range(len(totals)):
        start, end = bounds[segment], bounds[segment + 1]
        totals[segment] = _backward(log_likelihoods[start:end], arcs, ahead, values, False)
        if totals[segment] == -np.inf:
            continue
        for state in range(states):
            now[state] = np.exp(values[state] - totals[segment])
            entries[state] += now[state]
        for t in range(start, end - 1):
            following[:] = 0
            for state in range(states):
                posteriors[t, state] = now[state] if now[state] > _NEGLIGIBLE else 0
                if now[state] <= _NEGLIGIBLE:
                    continue
                onward = ahead[t - start, state] - log_likelihoods[t, state]
                for arc in range(first[state], first[state + 1]):
                    gap = log_weights[arc] + ahead[t - start + 1, targets[arc]] - onward
                    if gap > -40:
                        flow = now[state] * np.exp(gap)
                        transitions[state, targets[arc]] += flow
                        following[targets[arc]] += flow
            now, following = following, now
        for state in range(states):
            posteriors[end - 1, state] = now[state] if now[state] > _NEGLIGIBLE else 0
            exits[state] += now[state]
    return posteriors, entries, transitions, exits, totals


@inner_kernel
def _choose(values: Floats, count: int, total: float, uniform: float) -> int:
    """Draws in proportion to exp(values), whose sum is exp(total). A negative `uniform` takes the largest."""
    chosen = 0
    for i in range(count):
        if uniform < 0:
            chosen = i if values[i] > values[chosen] else chosen
        elif values[i] - total > -40:
            chosen = i
            uniform -= np.exp(values[i] - total)
            if uniform < 0:
                break
    return chosen


@kernel
def _trace(
    log_likelihoods: Floats, arcs: Arcs, bounds: Ints, uniforms: Floats, best_only: bool
) -> tuple[Ints, Floats]:
    """Scores each segment, and follows a path if `best_only` is set or there are `uniforms`."""
    states = log_likelihoods.shape[1]
    path, totals = np.full(len(log_likelihoods), -1, np.int64), np.empty(len(bounds) - 1)
    ahead, values = np.empty((_longest(bounds), states)), np.empty(states)
    for segment in range(len(totals)):
        start, end = bounds[segment], bounds[segment + 1]
        totals[segment] = _backward(log_likelihoods[start:end], arcs, ahead, values, best_only)
        if totals[segment] == -np.inf or not (best_only or len(uniforms)):
            continue
        state = path[start] = _choose(values, states, totals[segment], -1.0 if best_only else uniforms[start])
        for t in range(start + 1, end):
            count = _onward(arcs, state, ahead, t - start, values)
            total = ahead[t - start - 1, state] - log_likelihoods[t - 1, state]
            arc = arcs.first[state] + _choose(values, count, total, -1.0 if best_only else uniforms[t])
            state = path[t] = arcs.targets[arc]
    return path, totals
