"""EM for substates, over runs of units, with flattened emissions (Petrov et al., sections 2.1 and 2.4)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints, spread, starts_of
from kaldi_npb.estimate.gaussians import Smoothing, fit_gaussians, overall_gaussian
from kaldi_npb.estimate.units import with_arc_counts
from kaldi_npb.hmm.model import Gaussians
from kaldi_npb.hmm.scoring import state_log_likelihoods
from kaldi_npb.kernels.lanes import LANES
from kaldi_npb.kernels.mixtures import aligned_matrix, expand
from kaldi_npb.kernels.moments import count_terms
from kaldi_npb.kernels.passages import Emissions, Flows, Links, Windows, pass_through
from kaldi_npb.methods.split_merge.substates import Substates, merge

_FLOOR = -60.0  # of a flattened log-likelihood below its frame's best, so that float32 holds the likelihood
_BLOCK = 64 * LANES  # frames whose moments one matrix product adds
_DISCOUNT = 0.5  # taken from each crossing's count
_CROSSING_PRIOR = 5.0  # passages that follow `entry`, added for each state and next unit


class Labelled(NamedTuple):
    """Frames cut into segments."""

    frames: Floats  # (frames, dimension) float32
    bounds: Ints  # (segments + 1,)
    units: Ints  # (segments,) or -1
    openings: Ints  # the first frames of utterances
    slack: int  # how many frames a boundary may move


class Statistics(NamedTuple):
    flows: Flows
    moments: Floats  # (states, terms)
    log_likelihood: float  # with flattened emissions


def windows_of(data: Labelled, hmms: Substates) -> Windows:
    """A segment that is too short for its unit is left out, and ends the run."""
    shortest = np.array([unit.shortest_path for unit in hmms.units])
    kept = np.flatnonzero((data.units >= 0) & (np.diff(data.bounds) >= shortest[data.units]))
    starts, ends = data.bounds[kept].astype(np.int64), data.bounds[kept + 1].astype(np.int64)
    follows = (np.diff(kept, prepend=-2) == 1) & ~np.isin(starts, data.openings)
    runs = np.cumsum(~follows) - 1
    starts = np.maximum(starts - data.slack, starts[~follows][runs])
    ends = np.minimum(ends + data.slack, ends[~np.roll(follows, -1)][runs])
    return Windows(data.units[kept].astype(np.int64), starts, ends, follows)


def expected_statistics(
    data: Labelled, hmms: Substates, power: float, pairs: Ints | None = None
) -> Statistics:
    """The E-step. For each state in `pairs`, it also estimates the loss of merging it with the next."""
    windows, links = windows_of(data, hmms), _links(hmms)
    emissions, unit_frames = _emissions(data.frames, windows, hmms, power)
    shares = np.zeros(0 if pairs is None else len(links.entry))
    if pairs is not None:
        occupancy = hmms.joined("occupancy") + 1e-10
        shares[pairs] = occupancy[pairs] / (occupancy[pairs] + occupancy[pairs + 1])
    flows = _no_flows(links)
    totals = pass_through(windows, links, emissions, flows, shares, True)
    moments, cell = [], 0
    for unit, frames in zip(hmms.units, unit_frames, strict=True):
        posteriors = emissions.cells[cell : (cell := cell + len(frames) * unit.states)]
        moments.append(_moments(frames, posteriors.reshape(-1, unit.states), unit.gaussians.full))
    return Statistics(flows, np.concatenate(moments), float(totals[np.isfinite(totals)].sum()))


def exact_merge_losses(data: Labelled, hmms: Substates, power: float, pairs: Ints) -> Floats:
    """(pairs,) the log-likelihood that each merge alone loses, by a pass over the runs that it affects."""
    windows = windows_of(data, hmms)
    runs = np.cumsum(~windows.follows) - 1
    before = _run_log_likelihoods(data.frames, windows, hmms, power)
    losses = np.zeros(len(pairs))
    for place, unit in enumerate(np.searchsorted(hmms.first_states, pairs, side="right") - 1):
        affected = np.unique(runs[(windows.units == unit) & np.isfinite(before[runs])])
        chosen = np.isin(runs, affected)
        own = Windows._make(part[chosen] for part in windows)
        after = _run_log_likelihoods(data.frames, own, merge(hmms, pairs[[place]]), power)
        losses[place] = (before[affected] - after).sum()
    return losses


def maximise(
    hmms: Substates, statistics: Statistics, prior_frames: float, overall: Gaussians | None = None
) -> Substates:
    """The M-step. Covariances are modes under an inverse-Wishart prior, centred on the unit's typical one."""
    flows, units, arc = statistics.flows, [], 0
    overall = overall or overall_gaussian(statistics.moments, hmms.units[0].gaussians.means.shape[1])
    parts = (hmms.by_unit(part) for part in (flows.entries, flows.exits, statistics.moments))
    for unit, entries, exits, moments in zip(hmms.units, *parts, strict=True):
        transitions = np.zeros_like(unit.transitions)
        allowed = np.nonzero(unit.transitions)
        transitions[allowed] = flows.arcs[arc : (arc := arc + len(allowed[0]))]
        unit = replace(unit, occupancy=moments[:, 0].copy())
        if entries.any():
            one_family, prior = np.zeros(unit.states, int), Smoothing(variances=prior_frames)
            pool = fit_gaussians(moments, one_family, overall, prior, unit.gaussians.full)
            unit = with_arc_counts(replace(unit, gaussians=pool), entries, transitions, exits)
        units.append(unit)
    result = Substates(units, None)
    return result if hmms.crossings is None else Substates(units, _crossings(result, flows.crossings))


def _crossings(hmms: Substates, counts: Floats) -> Floats:
    """Absolute discounting towards `entry`. Most crossings are then multiples of it, which decodes fast."""
    first, entry = hmms.first_states, hmms.joined("entry").astype(np.float32)
    crossings, leaving = np.tile(entry, (len(entry), 1)), np.flatnonzero(hmms.joined("exit"))

    def unit_sums(values: Floats) -> Floats:
        return np.repeat(np.add.reduceat(values, first[:-1], axis=1), np.diff(first), axis=1)

    own = np.maximum(counts[leaving] - _DISCOUNT, 0) / (unit_sums(counts[leaving]) + _CROSSING_PRIOR)
    crossings[leaving] = own + (1 - unit_sums(own)) * entry
    return crossings


def _links(hmms: Substates) -> Links:
    allowed = [np.nonzero(unit.transitions) for unit in hmms.units]
    fans = np.concatenate([np.count_nonzero(unit.transitions, axis=1) for unit in hmms.units])
    return Links(
        first_states=hmms.first_states,
        entry=hmms.joined("entry"),
        exit=hmms.joined("exit"),
        first_arcs=starts_of(fans).astype(np.uint32),
        targets=np.concatenate([targets for _, targets in allowed]).astype(np.uint32),
        weights=np.concatenate([u.transitions[arcs] for u, arcs in zip(hmms.units, allowed, strict=True)]),
        crossings=np.ascontiguousarray(np.zeros((0, 0)) if hmms.crossings is None else hmms.crossings, "f4"),
    )


def _no_flows(links: Links) -> Flows:
    entries, exits, losses = np.zeros((3, len(links.entry)))
    return Flows(entries, np.zeros(len(links.weights)), exits, np.zeros(links.crossings.shape, "f4"), losses)


def _emissions(
    frames: Floats, windows: Windows, hmms: Substates, power: float
) -> tuple[Emissions, list[Floats]]:
    """Rows lie unit after unit. Also returns the frames of each unit's rows."""
    order = np.argsort(windows.units, kind="stable")
    units, lengths = windows.units[order], (windows.ends - windows.starts)[order]
    rows, cells = starts_of(lengths), starts_of(lengths * np.diff(hmms.first_states)[units])
    passages, steps = spread(lengths)
    edges = np.searchsorted(units, np.arange(len(hmms.units) + 1))
    unit_frames = np.split(frames.take(windows.starts[order][passages] + steps, axis=0), rows[edges[1:-1]])
    places = np.argsort(order)
    emissions = Emissions(np.empty(cells[-1], np.float32), np.empty(rows[-1]), cells[places], rows[places])
    for unit, own, first, end in zip(hmms.units, unit_frames, edges, edges[1:], strict=False):
        scores = state_log_likelihoods(unit, own)
        scores *= power
        emissions.peaks[rows[first] : rows[end]] = peaks = np.asfortranarray(scores).max(axis=1)
        scores -= peaks[:, None]
        np.exp(np.maximum(scores, _FLOOR, out=scores).ravel(), out=emissions.cells[cells[first] : cells[end]])
    return emissions, unit_frames


def _run_log_likelihoods(frames: Floats, windows: Windows, hmms: Substates, power: float) -> Floats:
    links, emissions = _links(hmms), _emissions(frames, windows, hmms, power)[0]
    return pass_through(windows, links, emissions, _no_flows(links), np.zeros(0), False)


def _moments(frames: Floats, posteriors: Floats, full: bool) -> Floats:
    """(states, terms). Flattened posteriors are dense, so matrix products beat a list of their entries."""
    terms = aligned_matrix(count_terms(frames.shape[1], full), _BLOCK)
    moments = np.zeros((len(terms), posteriors.shape[1]))
    for start in range(0, len(frames), _BLOCK):
        rows = np.arange(start, min(start + _BLOCK, len(frames)))
        expand(frames, rows, terms)
        moments += terms[:, : len(rows)] @ posteriors[start : start + _BLOCK]
    return moments.T
