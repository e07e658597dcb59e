"""Forward-backward through runs of units, in which the state that one leaves affects how the next is entered.

A *passage* is one way through one unit, somewhere within a window of frames. A *run* is passages that
follow one another. Windows that only touch fix the boundaries; windows that overlap leave them free.
A passage has a *row* for each frame of its window, and a row has a *cell* for each state of the unit.
"""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Bools, Floats, Ints
from kaldi_npb.kernels.compiled import kernel

_TINY = 1e-140  # a forward probability that is dropped, so that no backward one can overflow
_NEGLIGIBLE = 1e-9  # a posterior too small to count


class Windows(NamedTuple):
    """Within a run, neither starts nor ends fall."""

    units: Ints  # (passages,)
    starts: Ints  # (passages,) first frames
    ends: Ints  # (passages,)
    follows: Bools  # (passages,) false for the first of a run


class Links(NamedTuple):
    """All units' probabilities, with states numbered unit after unit."""

    first_states: Ints  # (units + 1,)
    entry: Floats  # (states,)
    exit: Floats  # (states,)
    first_arcs: Ints  # (states + 1,) uint32
    targets: Ints  # (arcs,) uint32, within the unit
    weights: Floats  # (arcs,)
    crossings: Floats  # (states, states) float32, or empty if `entry` always serves


class Emissions(NamedTuple):
    cells: Floats  # float32 likelihoods, relative to their row's peak
    peaks: Floats  # (rows,) log-likelihoods
    first_cells: Ints  # (passages,)
    first_rows: Ints  # (passages,)


class Flows(NamedTuple):
    """Expected counts."""

    entries: Floats  # (states,)
    arcs: Floats  # (arcs,)
    exits: Floats  # (states,)
    crossings: Floats  # shaped like those of the links
    merge_losses: Floats  # (states,) see `pass_through`


@kernel
def pass_through(
    windows: Windows, links: Links, emissions: Emissions, flows: Flows, shares: Floats, count: bool
) -> Floats:
    """(runs,) log-likelihoods: minus infinity where no path fits.

    With `count`, it adds to `flows` and turns the cells into posteriors. Where `shares[s]` is positive, it is
    state s's part of what s and s + 1 have together, and `merge_losses[s]` grows by Petrov's estimate of
    the log-likelihood that merging them loses.
    """
    sizes = (links.first_states[1:] - links.first_states[:-1])[windows.units]
    rows = np.zeros(len(sizes) + 1, np.int64)
    rows[1:] = np.cumsum(windows.ends - windows.starts)
    runs = np.append(np.flatnonzero(~windows.follows), len(sizes))
    totals = np.empty(len(runs) - 1)
    if not len(totals):
        return totals
    longest = np.max(rows[runs[1:]] - rows[runs[:-1]])
    forward, backward = np.empty((longest, sizes.max())), np.empty((longest if count else 0, sizes.max()))
    scales = np.empty(longest)
    for run in range(len(totals)):
        first, end = runs[run], runs[run + 1]
        totals[run] = _forward(windows, links, emissions, first, end, rows, forward, scales)
        if count and totals[run] > -np.inf:
            messages = (forward, backward, scales)
            _backward(windows, links, emissions, first, end, rows, messages, totals[run], flows, shares)
        elif count:
            for k in range(first, end):
                emissions.cells[emissions.first_cells[k] :][: (rows[k + 1] - rows[k]) * sizes[k]] = 0
    return totals


@kernel
def _forward(
    windows: Windows,
    links: Links,
    emissions: Emissions,
    first: int,
    end: int,
    rows: Ints,
    forward: Floats,
    scales: Floats,
) -> float:
    """Each row of `forward` sums to one or is zero, and `scales` has the log of what it was divided by."""
    units, starts, ends, _ = windows
    first_states, entry, exit, first_arcs, targets, weights, crossings = links
    cells, peaks, first_cells, first_rows = emissions
    ahead = np.empty(forward.shape[1])
    base = size = row = 0
    for k in range(first, end):
        old_base, old_size = base, size
        base, size = first_states[units[k]], first_states[units[k] + 1] - first_states[units[k]]
        for t in range(starts[k], ends[k]):
            step = t - starts[k]
            row = rows[k] - rows[first] + step
            within = scales[row - 1] if step else -np.inf
            outside, leaving, before = -np.inf, 0.0, -1
            if k == first and step == 0:
                outside = 0.0
            elif k > first and starts[k - 1] < t <= ends[k - 1]:
                before = rows[k - 1] - rows[first] + t - 1 - starts[k - 1]
                for i in range(old_size):
                    leaving += forward[before, i] * exit[old_base + i]
                outside = scales[before] + np.log(leaving)
            scale = max(within, outside)
            for j in range(size):
                ahead[j] = 0
            if within > -np.inf:
                factor = np.exp(within - scale) if outside > within else 1.0
                for i in range(size):
                    mass = forward[row - 1, i] * factor
                    if mass > 0:
                        for arc in range(first_arcs[base + i], first_arcs[base + i + 1]):
                            ahead[targets[arc]] += mass * weights[arc]
            if outside > -np.inf:
                factor = np.exp(outside - scale)
                if before < 0 or not len(crossings):
                    for j in range(size):
                        ahead[j] += factor * entry[base + j]
                else:
                    for i in range(old_size):
                        mass = forward[before, i] * exit[old_base + i] / leaving * factor
                        if mass > 0:
                            for j in range(size):
                                ahead[j] += mass * crossings[old_base + i, np.uint64(base + j)]
            total, cell = 0.0, first_cells[k] + step * size
            for j in range(size):
                ahead[j] *= cells[np.uint64(cell + j)]
                total += ahead[j]
            for j in range(size):
                forward[row, j] = ahead[j] / total if ahead[j] > _TINY * total else 0.0
            scales[row] = scale + np.log(total) + peaks[first_rows[k] + step]
    return scales[row] + np.log(np.sum(forward[row, :size] * exit[base : base + size]))


@kernel
def _backward(
    windows: Windows,
    links: Links,
    emissions: Emissions,
    first: int,
    end: int,
    rows: Ints,
    messages: tuple[Floats, Floats, Floats],
    total: float,
    flows: Flows,
    shares: Floats,
) -> None:
    """A row's backward values are scaled so that times the forward ones they are posteriors.

    Once a row is done, `backward` keeps them times the cells, and `scales` is less the row's peak.
    """
    units, starts, ends, _ = windows
    first_states, entry, exit, first_arcs, targets, weights, crossings = links
    cells, peaks, first_cells, first_rows = emissions
    forward, backward, scales = messages
    entry_flows, arc_flows, exit_flows, crossing_flows, losses = flows
    beta = np.empty(forward.shape[1])
    base = size = 0
    for k in range(end - 1, first - 1, -1):
        next_base, next_size = base, size
        base, size = first_states[units[k]], first_states[units[k] + 1] - first_states[units[k]]
        for t in range(ends[k] - 1, starts[k] - 1, -1):
            step = t - starts[k]
            row = rows[k] - rows[first] + step
            stay = leave = 0.0
            after = -1
            if t + 1 < ends[k] and scales[row + 1] > -np.inf:
                stay = np.exp(scales[row] - scales[row + 1])
            if k == end - 1 and t + 1 == ends[k]:
                leave = np.exp(scales[row] - total)
            elif k < end - 1 and starts[k + 1] <= t + 1 < ends[k + 1]:
                after = rows[k + 1] - rows[first] + t + 1 - starts[k + 1]
                leave = np.exp(scales[row] - scales[after]) if scales[after] > -np.inf else 0.0
            for i in range(size):
                state, alpha, onward = base + i, forward[row, i], 0.0
                if alpha > 0 and stay > 0:
                    for arc in range(first_arcs[state], first_arcs[state + 1]):
                        onward += weights[arc] * backward[row + 1, targets[arc]]
                    onward *= stay
                    if alpha * onward > _NEGLIGIBLE:
                        for arc in range(first_arcs[state], first_arcs[state + 1]):
                            arc_flows[arc] += alpha * stay * weights[arc] * backward[row + 1, targets[arc]]
                if alpha > 0 and leave > 0 and exit[state] > 0:
                    out, beyond = leave * exit[state], 1.0 if after < 0 else 0.0
                    for j in range(next_size):
                        if after >= 0 and backward[after, j] > 0:
                            target = next_base + j
                            way = backward[after, j] * (
                                crossings[state, target] if len(crossings) else entry[target]
                            )
                            beyond += way
                            flow = alpha * out * way
                            if flow > _NEGLIGIBLE:
                                entry_flows[target] += flow
                                if len(crossings):
                                    crossing_flows[state, target] += flow
                    exit_flows[state] += alpha * out * beyond
                    onward += out * beyond
                beta[i] = onward
            cell = first_cells[k] + step * size
            for i in range(size):
                posterior, place = forward[row, i] * beta[i], np.uint64(cell + i)
                backward[row, i] = beta[i] * cells[place]
                cells[place] = posterior if posterior > _NEGLIGIBLE else 0.0
                if k == first and step == 0:
                    entry_flows[base + i] += posterior
            for i in range(size - 1 if len(shares) else 0):
                share = shares[base + i]
                if share > 0:
                    apart = forward[row, i] * beta[i] + forward[row, i + 1] * beta[i + 1]
                    merged = (forward[row, i] + forward[row, i + 1]) * (
                        share * beta[i] + (1 - share) * beta[i + 1]
                    )
                    if abs(merged - apart) > _NEGLIGIBLE:
                        losses[base + i] -= np.log(max(1 - apart + merged, _NEGLIGIBLE))
            scales[row] -= peaks[first_rows[k] + step]
