"""Viterbi beam search through a graph of states, which scores a pdf only when a path reaches it."""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Bools, Floats, Ints
from kaldi_npb.kernels import lanes
from kaldi_npb.kernels.compiled import kernel
from kaldi_npb.kernels.lanes import LANES
from kaldi_npb.kernels.mixtures import Mixtures, aligned_matrix, expand, score_pdf, score_space

_CACHE_FLOATS = 1 << 24  # likelihoods kept between searches of the same frames


class StateGraph(NamedTuple):
    """A path reads one frame each time it reaches a node that has a pdf. The other nodes form no cycle."""

    pdfs: Ints  # (nodes,) int32, -1 for a node that reads nothing
    first: Ints  # (nodes + 1,) int32, where each node's arcs start
    targets: Ints  # (arcs,) int32
    costs: Floats  # (arcs,) float32
    traced: Bools  # (arcs,) whether results list the arc
    final_costs: Floats  # (nodes,) float32; finite only at nodes that read nothing


class Searches(NamedTuple):
    """Searches of the same frames should follow one another: they share their likelihoods."""

    starts: Ints  # (searches,) first frames
    ends: Ints  # (searches,)
    roots: Ints  # (searches,) start nodes, which read nothing
    acoustic_scales: Floats  # (searches,)


class Traces(NamedTuple):
    """The traced arcs of each best path. Where no path reached a final node, the best partial one."""

    first: Ints  # (searches + 1,) where each search's steps start
    arcs: Ints  # (steps,)
    frames: Ints  # (steps,) the next frame to read when the arc was taken
    complete: Bools  # (searches,)
    costs: Floats  # (searches,)


def search(
    graph: StateGraph,
    searches: Searches,
    frames: Floats,
    mixtures: Mixtures,
    beam: float,
    max_active: int,
    given: Floats | None = None,
) -> Traces:
    """`given` is (frames, more pdfs): the log-likelihoods of pdfs that are numbered after the mixtures'."""
    starts, ends, roots = (np.require(part, np.int64, "CW") for part in searches[:3])
    typed = Searches(starts, ends, roots, np.require(searches.acoustic_scales, np.float64, "CW"))
    repeats = (starts[1:] == starts[:-1]).any()
    blocks = int((ends - starts).max()) // LANES + 1 if repeats else 1
    slots = max(1, min(blocks, _CACHE_FLOATS // (LANES * len(mixtures.first))))
    frames = np.require(frames, np.float32, "CW")
    given = np.require(np.zeros((0, 0)) if given is None else given, np.float32, "CW")
    return Traces(*_search_all(graph, typed, frames, mixtures, given, slots, float(beam), max_active))


# A history row is one step of a path: the row of the step before, the arc, and the frame.
_BEFORE, _ARC, _FRAME = 0, 1, 2


@kernel
def _collect(history: Ints, used: int, rows: Ints, live: int, needed: int) -> tuple[Ints, int]:
    """Drops the steps that none of `rows[:live]` leads back to, and makes room for `needed` more."""
    place = np.full(used + 1, -1, np.int32)  # the spare last entry maps "no step" to itself
    for token in range(live):
        row = rows[token]
        while row >= 0 and place[row] < 0:
            place[row] = 0
            row = history[row, _BEFORE]
    kept = 0
    for row in range(used):
        if place[row] == 0:
            place[row] = kept
            history[kept, _BEFORE] = place[history[row, _BEFORE]]
            history[kept, _ARC], history[kept, _FRAME] = history[row, _ARC], history[row, _FRAME]
            kept += 1
    for token in range(live):
        rows[token] = place[rows[token]]
    if 2 * (kept + needed) > len(history):
        larger = np.empty((2 * (kept + needed), 3), np.int32)
        larger[:kept] = history[:kept]
        return larger, kept
    return history, kept


@kernel
def silent_order(graph: StateGraph) -> Ints:
    """(nodes,) a depth that rises along every arc between nodes that read nothing; -1 for other nodes."""
    pdfs, first, targets = graph.pdfs, graph.first, graph.targets
    waiting, depths = np.zeros(len(pdfs), np.int32), np.full(len(pdfs), -1, np.int32)
    silent = np.flatnonzero(pdfs < 0)
    for node in silent:
        depths[node] = 0
        for arc in range(first[node], first[node + 1]):
            waiting[targets[arc]] += 1
    ready = [node for node in silent if waiting[node] == 0]
    while ready:
        node = ready.pop()
        for arc in range(first[node], first[node + 1]):
            target = np.int64(targets[arc])
            if pdfs[target] < 0:
                depths[target] = max(depths[target], depths[node] + 1)
                waiting[target] -= 1
                if waiting[target] == 0:
                    ready.append(target)
    return depths


@kernel
def _search_all(
    graph: StateGraph,
    searches: Searches,
    frames: Floats,
    mixtures: Mixtures,
    given: Floats,
    slots: int,
    beam: float,
    max_active: int,
) -> tuple[Ints, Ints, Ints, Bools, Floats]:
    # One long function: numba counts references whenever an array crosses a call, which would
    # double the time of the loop over arcs.
    pdfs, first, targets, arc_costs, traced, final_costs = graph
    nodes, total_pdfs = len(pdfs), len(mixtures.first) - 1
    depths = silent_order(graph)
    # Tokens that may go on: their nodes, their costs above the frame's best, and their history rows.
    token_nodes, token_rows = np.empty(nodes, np.uint32), np.empty(nodes, np.int32)
    token_costs = np.empty(nodes, np.float32)
    # For each node, the best offer in this frame. Nodes with offers are listed, or chained by depth.
    costs = np.full(nodes, np.inf, np.float32)
    from_rows, by_arcs = np.empty(nodes, np.int32), np.empty(nodes, np.int32)
    reached, chain = np.empty(nodes, np.uint32), np.empty(nodes, np.int32)
    heads = np.full(depths.max() + 1, -1, np.int32)
    history = np.empty((2 * nodes + 4096, 3), np.int32)
    terms, scores = aligned_matrix(mixtures.parameters.shape[1], LANES), score_space(mixtures, LANES)
    cache, cached = aligned_matrix(slots * total_pdfs, LANES), np.full(slots * total_pdfs, -1, np.int64)

    count = len(searches.starts)
    path_first, complete, totals = np.zeros(count + 1, np.int64), np.zeros(count, np.bool_), np.zeros(count)
    path_rows = [(np.int32(0), np.int32(0)) for _ in range(0)]
    epoch = 0  # tells cached blocks of different frames apart
    for index in range(count):
        start, end, root = searches.starts[index], searches.ends[index], searches.roots[index]
        if index and (start != searches.starts[index - 1] or end != searches.ends[index - 1]):
            epoch += len(frames)
        scale = np.float32(searches.acoustic_scales[index])
        live, used, expanded = 0, 0, -1
        costs[root], from_rows[root], by_arcs[root] = 0, -1, -1
        heads[depths[root]], chain[root] = root, -1
        final_cost, final_row = np.inf, -1
        for t in range(start, end + 1):
            if used + nodes > len(history):
                history, used = _collect(history, used, token_rows, live, nodes)
            # Pass on the tokens, then the silent nodes that they reach, in order of depth.
            cutoff = np.float32(np.inf if t in (start, end) else 1.25 * beam)
            offers, token, depth = 0, 0, 0
            while True:
                if token < live:
                    node, cost, row = token_nodes[token], token_costs[token], token_rows[token]
                    token += 1
                else:
                    while depth < len(heads) and heads[depth] < 0:
                        depth += 1
                    if depth == len(heads):
                        break
                    node = np.uint32(heads[depth])
                    heads[depth], cost, row = chain[node], costs[node], from_rows[node]
                    costs[node] = np.inf
                    if by_arcs[node] >= 0 and traced[by_arcs[node]]:
                        history[used, _BEFORE], history[used, _ARC] = row, by_arcs[node]
                        history[used, _FRAME], row = t, np.int32(used)
                        used += 1
                    if t == end and cost + final_costs[node] < final_cost:
                        final_cost, final_row = cost + final_costs[node], row
                for arc in range(np.uint32(first[node]), np.uint32(first[node + 1])):
                    offer, target = cost + arc_costs[arc], np.uint32(targets[arc])
                    if offer < costs[target] and offer < cutoff:
                        if costs[target] == np.inf:
                            if depths[target] < 0:
                                reached[offers] = target
                                offers += 1
                            else:
                                chain[target], heads[depths[target]] = heads[depths[target]], target
                        costs[target], from_rows[target], by_arcs[target] = offer, row, arc
            if t == end or offers == 0:
                for i in range(offers):
                    costs[reached[i]] = np.inf
                break

            # Read the frame.
            block, lane = divmod(t - start, LANES)
            slot, stamp = block % slots * total_pdfs, epoch + block
            best = np.float32(np.inf)
            for i in range(offers):
                node = reached[i]
                if pdfs[node] >= total_pdfs:
                    token_costs[i] = costs[node] - scale * given[t, pdfs[node] - total_pdfs]
                else:
                    entry = np.uint64(slot + pdfs[node])
                    if cached[entry] != stamp:
                        if expanded != block:
                            expand(frames, np.arange(t - lane, min(t - lane + LANES, end)), terms)
                            expanded = block
                        lanes.store(cache, entry, 0, score_pdf(mixtures, pdfs[node], terms, 0, scores)[0])
                        cached[entry] = stamp
                    token_costs[i] = costs[node] - scale * cache[entry, lane]
                costs[node] = np.inf
                best = min(best, token_costs[i])
            totals[index] += best

            # Prune.
            limit = best + beam
            if offers > max_active:
                limit = min(limit, _rank_cost(token_costs[:offers], best, min(beam, 1e3), max_active))
            live = 0
            for i in range(offers):
                if token_costs[i] <= limit:
                    node = reached[i]
                    row = from_rows[node]
                    if traced[by_arcs[node]]:
                        history[used, _BEFORE], history[used, _ARC] = row, by_arcs[node]
                        history[used, _FRAME], row = t, np.int32(used)
                        used += 1
                    token_nodes[live], token_costs[live], token_rows[live] = node, token_costs[i] - best, row
                    live += 1

        complete[index] = final_cost < np.inf
        if complete[index]:
            totals[index] += final_cost
        elif live:
            final_row = token_rows[np.argmin(token_costs[:live])]
        while final_row >= 0:
            path_rows.append((history[final_row, _ARC], history[final_row, _FRAME]))
            final_row = history[final_row, _BEFORE]
        path_first[index + 1] = len(path_rows)

    path_arcs, path_frames = np.empty(len(path_rows), np.int64), np.empty(len(path_rows), np.int64)
    for index in range(count):
        for step in range(path_first[index], path_first[index + 1]):
            backwards = path_first[index + 1] - 1 - (step - path_first[index])
            path_arcs[step], path_frames[step] = path_rows[backwards]
    return path_first, path_arcs, path_frames, complete, totals


@kernel
def _rank_cost(costs: Floats, best: float, span: float, rank: int) -> float:
    """About the cost that `rank` of `costs` lie below, from a histogram over `span` above `best`."""
    bins = np.zeros(256, np.int64)
    for cost in costs:
        if cost - best < span:
            bins[min(255, int((cost - best) * (256 / span)))] += 1
    for index in range(256):
        rank -= bins[index]
        if rank <= 0:
            return best + (index + 1) * span / 256
    return np.inf
