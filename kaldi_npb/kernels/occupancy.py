"""Forward-backward with a beam through a graph of states: how likely each state is at each frame."""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.kernels import lanes
from kaldi_npb.kernels.compiled import kernel
from kaldi_npb.kernels.lanes import LANES
from kaldi_npb.kernels.mixtures import Mixtures, aligned_matrix, expand, score_pdf, score_space
from kaldi_npb.kernels.search import Searches, StateGraph, silent_order


class Visits(NamedTuple):
    """Posteriors. A search that reaches no final node has none, and a log weight of minus infinity."""

    frames: Ints  # (visits,)
    nodes: Ints  # (visits,)
    shares: Floats  # (visits,) float32
    arc_counts: Floats  # (arcs,) how often each arc is taken, on average
    log_weights: Floats  # (searches,) of all paths together


def visit(
    graph: StateGraph, searches: Searches, frames: Floats, mixtures: Mixtures, beam: float, least: float
) -> Visits:
    """Lists the visits whose share is at least `least`. The beam is at most 300."""
    starts, ends, roots = (np.require(part, np.int64, "CW") for part in searches[:3])
    typed = Searches(starts, ends, roots, np.require(searches.acoustic_scales, np.float64, "CW"))
    frames, weights = np.require(frames, np.float32, "CW"), np.exp(-graph.costs, dtype=np.float64)
    table, *sums = _visit_all(graph, weights, typed, frames, mixtures, np.exp(-min(beam, 300.0)), least)
    return Visits(table[:, 0].astype(np.int32), table[:, 1].astype(np.int32), np.float32(table[:, 2]), *sums)


# A token is a node at a time: its forward weight, and the factor by which reading the frame scaled that.
_NODE, _FORWARD, _FACTOR = 0, 1, 2


@kernel
def _widened(table: Floats, rows: int) -> Floats:
    wider = np.empty((2 * rows, table.shape[1]))
    wider[: len(table)] = table
    return wider


@kernel
def _visit_all(
    graph: StateGraph,
    weights: Floats,
    searches: Searches,
    frames: Floats,
    mixtures: Mixtures,
    floor: float,
    least: float,
) -> tuple[Floats, Floats, Floats]:
    pdfs, first, targets = graph.pdfs, graph.first, graph.targets
    nodes, depths = len(pdfs), silent_order(graph)
    offers, reached, chain = np.zeros(nodes), np.empty(nodes, np.uint32), np.empty(nodes, np.int32)
    heads = np.full(depths.max() + 1, -1, np.int32)
    terms, scores = aligned_matrix(mixtures.parameters.shape[1], LANES), score_space(mixtures, LANES)
    cache, cached = aligned_matrix(len(mixtures.first), LANES), np.full(len(mixtures.first), -1, np.int64)
    tokens, found, listed, stamp = np.empty((2 * nodes, 3)), np.empty((len(frames), 3)), 0, -1
    arc_counts, totals = np.zeros(len(targets)), np.zeros(len(searches.starts))

    for index in range(len(totals)):
        start, end, root = searches.starts[index], searches.ends[index], searches.roots[index]
        scale = searches.acoustic_scales[index]
        # Step k holds the tokens that have read k frames: first those that read one, then the silent ones.
        steps = np.zeros(end - start + 2, np.int64)
        offers[root], heads[depths[root]], chain[root] = 1, root, -1
        used = 0
        for step in range(end - start + 1):
            if used + 2 * nodes > len(tokens):
                tokens = _widened(tokens, used + nodes)
            token, depth, offered = steps[step], 0, 0
            while True:
                if token == used:
                    while depth < len(heads) and heads[depth] < 0:
                        depth += 1
                    if depth == len(heads):
                        break
                    node = np.uint32(heads[depth])
                    tokens[used, _NODE], tokens[used, _FORWARD], tokens[used, _FACTOR] = node, offers[node], 1
                    heads[depth], offers[node] = chain[node], 0
                    used += 1
                node, forward = np.uint32(tokens[token, _NODE]), tokens[token, _FORWARD]
                token += 1
                for arc in range(np.uint32(first[node]), np.uint32(first[node + 1])):
                    target = np.uint32(targets[arc])
                    if offers[target] == 0:
                        if depths[target] < 0:
                            reached[offered] = target
                            offered += 1
                        else:
                            chain[target], heads[depths[target]] = heads[depths[target]], target
                    offers[target] += forward * weights[arc] + 1e-300
            steps[step + 1] = used
            if step == end - start:
                for i in range(offered):
                    offers[reached[i]] = 0
                break

            lane = step % LANES
            if lane == 0:
                expand(frames, np.arange(start + step, min(start + step + LANES, end)), terms)
                stamp += 1
            peak, best = -np.inf, 1e-300
            for i in range(offered):
                pdf = np.uint32(pdfs[reached[i]])
                if cached[pdf] != stamp:
                    lanes.store(cache, pdf, 0, score_pdf(mixtures, pdf, terms, 0, scores)[0])
                    cached[pdf] = stamp
                peak = max(peak, cache[pdf, lane])
            for i in range(offered):
                factor = np.exp(
                    np.float32(max(scale * (cache[np.uint32(pdfs[reached[i]]), lane] - peak), -80))
                )
                tokens[used + i, _FACTOR] = factor
                best = max(best, factor * offers[reached[i]])
            totals[index] += scale * peak + np.log(best)
            for i in range(offered):
                node, factor = reached[i], tokens[steps[step + 1] + i, _FACTOR] / best
                forward, offers[node] = offers[node] * factor, 0
                if forward >= floor:
                    tokens[used, _NODE], tokens[used, _FORWARD], tokens[used, _FACTOR] = node, forward, factor
                    used += 1

        total = 0.0
        for token in range(steps[-2], steps[-1]):
            total += tokens[token, _FORWARD] * np.exp(-graph.final_costs[np.uint32(tokens[token, _NODE])])
        totals[index] = totals[index] + np.log(total) if total > 0 else -np.inf
        if total > 0:
            if listed + used > len(found):
                found = _widened(found, listed + used)
            listed = _go_back(
                graph, weights, tokens, steps, start, total, least, offers, arc_counts, found, listed
            )
    return found[:listed], arc_counts, totals


@kernel
def _go_back(
    graph: StateGraph,
    weights: Floats,
    tokens: Floats,
    steps: Ints,
    start: int,
    total: float,
    least: float,
    ahead: Floats,
    arc_counts: Floats,
    found: Floats,
    listed: int,
) -> int:
    """Adds to `arc_counts` and `found`. `ahead`, the weight of going on by each node, is left all zero."""
    pdfs, first, targets, final_costs = graph.pdfs, graph.first, graph.targets, graph.final_costs
    last = len(steps) - 2
    for step in range(last, -1, -1):
        for token in range(steps[step + 1] - 1, steps[step] - 1, -1):
            node, forward = np.uint32(tokens[token, _NODE]), tokens[token, _FORWARD]
            backward = np.exp(-final_costs[node]) / total if step == last else 0.0
            for arc in range(np.uint32(first[node]), np.uint32(first[node + 1])):
                onward = weights[arc] * ahead[np.uint32(targets[arc])]
                arc_counts[arc] += forward * onward
                backward += onward
            tokens[token, _FACTOR] *= backward if forward * backward > 1e-12 else 0
            if pdfs[node] < 0:
                ahead[node] = tokens[token, _FACTOR]
            elif forward * backward >= least:
                found[listed, 0], found[listed, 1], found[listed, 2] = (
                    start + step - 1,
                    node,
                    forward * backward,
                )
                listed += 1
        for token in range(steps[step], steps[min(step + 2, last + 1)]):
            ahead[np.uint32(tokens[token, _NODE])] = 0
        for token in range(steps[step], steps[step + 1]):
            if pdfs[np.uint32(tokens[token, _NODE])] >= 0:
                ahead[np.uint32(tokens[token, _NODE])] = tokens[token, _FACTOR]
    return listed
