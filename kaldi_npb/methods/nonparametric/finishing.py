"""From the counts of a truncated model to a unit that decodes well."""

from dataclasses import replace

import numpy as np

from kaldi_npb.arrays import Bools, Ints, normalised, spread
from kaldi_npb.estimate.gaussians import Smoothing, as_full, map_update
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.shapes import chain, prune_arcs
from kaldi_npb.estimate.stats import HmmStats, arc_table, expected_stats, path_counts
from kaldi_npb.estimate.units import refine, smoothed_weights, with_arc_counts
from kaldi_npb.hmm.model import Gaussians, Unit, UnitPrior
from kaldi_npb.hmm.scoring import state_log_likelihoods, unit_arcs
from kaldi_npb.kernels.trellis import Arcs, best_paths, make_arcs
from kaldi_npb.methods.nonparametric.layout import Layout
from kaldi_npb.methods.nonparametric.slot_stats import SlotStats, pool_frames
from kaldi_npb.methods.options import NonparametricOptions

_UNUSED = 0.01  # an expected count that stands for none
_ONCE = 0.5  # the least expected count of an arc that some segment takes
_SELF_LOOP = 0.5  # a count that every state gets, so that no segment is too long


def unit_without_data(overall: Gaussians, options: NonparametricOptions, full: bool) -> Unit:
    states = min(max(options.shortest_path, 1), options.max_states, options.max_gaussians)
    return chain((as_full(overall) if full else overall).take(np.zeros(states, int)), 3 * states)


def unit_of(stats: SlotStats, layout: Layout, overall: Gaussians, prior: UnitPrior) -> Unit:
    """The MAP unit with the states, arcs and Gaussians that have counts."""
    slots = np.flatnonzero(stats.members.sum(axis=1) > _UNUSED)
    ends = np.append(slots, layout.slots)
    arcs = stats.arcs[np.ix_(ends, ends)]
    arcs = arcs * (arcs > _UNUSED) + np.diag(np.append(np.full(len(slots), _SELF_LOOP), 0))

    frames = pool_frames(stats, layout)[slots]
    frames *= (frames > _UNUSED) | (frames == frames.max(axis=1, keepdims=True))
    used = np.flatnonzero(frames.any(axis=0))
    frames, smoothing = frames[:, used], Smoothing(prior.mean_frames, prior.covariance_frames)
    weights = smoothed_weights(frames, frames > 0, prior.weight_concentration)
    pool = map_update(stats.moments[used], prior.centre, smoothing, overall)
    # Empirical Bayes: from here on, a covariance is smoothed towards the pool's typical one.
    typical = np.tensordot(normalised(frames.sum(axis=0)), pool.covariances, 1)
    prior = replace(prior, centre=Gaussians(prior.centre.means, typical[None]))
    counts = arcs[-1, :-1], arcs[:-1, :-1], arcs[:-1, -1]
    return with_arc_counts(Unit(*counts, weights, pool, frames.sum(axis=1), prior=prior), *counts)


def with_geometric_exits(unit: Unit, segments: Segments) -> Unit:
    """Harati and Picone's maximum likelihood estimate of the exits (equations 24 to 26)."""
    moves = normalised(unit.transitions)
    arcs = make_arcs(unit.entry, moves, (unit.exit > 0).astype(float))
    states = _best_states(unit, arcs, segments)
    ends = segments.bounds[1:][states[segments.bounds[:-1]] >= 0]
    visits = np.union1d(np.flatnonzero(np.diff(states)) + 1, segments.bounds)
    durations = ends - visits[np.searchsorted(visits, ends) - 1]
    endings = np.bincount(states[ends - 1], minlength=unit.states)
    frames = np.bincount(states[ends - 1], durations, unit.states)
    exit = np.diag(moves) * endings / np.maximum(frames, endings + _SELF_LOOP)
    return replace(unit, transitions=moves - np.diag(exit), exit=exit)


def finish(unit: Unit, segments: Segments, overall: Gaussians, options: NonparametricOptions) -> Unit:
    """Prunes the unit, and refines it by EM under its prior."""
    if options.exits == "ml":
        unit = with_geometric_exits(unit, segments)
    unit = refine(prune(unit, segments, options.prune_below), segments, overall, options.em_steps)
    return _in_time_order(unit, segments) if options.structure == "ergodic" else unit


def _in_time_order(unit: Unit, segments: Segments) -> Unit:
    """Numbers the states by their mean place in a segment, which Kaldi's tree questions take for granted."""
    owners, places = spread(segments.lengths)
    states = _best_states(unit, unit_arcs(unit), segments) + 1
    times = np.bincount(states, (places + 0.5) / segments.lengths[owners], unit.states + 1)
    order = np.argsort((times / np.maximum(np.bincount(states, minlength=len(times)), 1))[1:], kind="stable")
    arcs = unit.entry[order], unit.transitions[np.ix_(order, order)], unit.exit[order]
    return Unit(*arcs, unit.weights[order], unit.gaussians, unit.occupancy[order], prior=unit.prior)


def _best_states(unit: Unit, arcs: Arcs, segments: Segments) -> Ints:
    return best_paths(state_log_likelihoods(unit, segments.frames), arcs, segments.bounds).states


def prune(unit: Unit, segments: Segments, share: float) -> Unit:
    """Drops arcs that fewer than `share` of the segments take."""
    kept = _common_arcs(expected_stats(unit, segments), share) | _shortest_segments_path(unit, segments)
    return _with_arcs(unit, kept)


def _with_arcs(unit: Unit, kept: Bools) -> Unit:
    return prune_arcs(unit, kept[-1, :-1], kept[:-1, :-1], kept[:-1, -1]) or unit


def _common_arcs(counts: HmmStats, share: float) -> Bools:
    """With all self-loops, and the best ways into and out of each state that is itself common."""
    arcs = arc_table(counts.entries, counts.transitions, counts.exits)
    least, loops = max(share * counts.entries.sum(), _ONCE), np.eye(len(arcs), dtype=bool)
    moves = arcs * ~loops
    common = moves.sum(axis=0) >= least
    best_out, best_in = moves == moves.max(axis=1, keepdims=True), moves == moves.max(axis=0)
    best = (best_out & common[:, None]) | (best_in & common)
    return loops | (moves >= least) | (best & (moves > 0))


def _shortest_segments_path(unit: Unit, segments: Segments) -> Bools:
    fitting = np.flatnonzero(segments.lengths >= unit.shortest_path)
    shortest = segments.take(fitting[np.argsort(segments.lengths[fitting], kind="stable")[:1]])
    states = _best_states(unit, unit_arcs(unit), shortest)
    return arc_table(*path_counts(states, shortest.bounds, unit.states)) > 0
