"""Viterbi beam search through a graph of states, which scores a pdf only when a path reaches it."""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Bools, Floats, Ints
from kaldi_npb.kernels import lanes
from kaldi_npb.kernels.compiled import inner_kernel
from kaldi_npb.kernels.lanes import LANES
from kaldi_npb.kernels.mixtures import Mixtures, Scorer, aligned_matrix, score_pdf, scorer_for, set_frames

_CACHE_FLOATS = 1 << 24  # likelihoods kept between searches of the same frames
_SPARE_ROWS = 1 << 20  # memory that is not reached costs nothing
_NO_ROOM = -1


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

    def typed(self) -> "Searches":
        """With the one set of types for which the kernels are compiled."""
        starts, ends, roots = (np.require(part, np.int64, "CW") for part in self[:3])
        return Searches(starts, ends, roots, np.require(self.acoustic_scales, np.float64, "CW"))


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
    min_active: int = 0,
) -> Traces:
    """`given` is (frames, more pdfs): the log-likelihoods of pdfs that are numbered after the mixtures'.

    The beam widens, up to threefold, to keep `min_active` states.
    """
    starts, ends, _, _ = searches = searches.typed()
    repeats, pdfs = (starts[1:] == starts[:-1]).any(), len(mixtures.first) - 1
    blocks = int((ends - starts).max()) // LANES + 2 if repeats else 1
    rows = pdfs * max(1, min(blocks, _CACHE_FLOATS // (LANES * pdfs)))
    frames = np.require(frames, np.float32, "CW")
    given = np.require(np.zeros((0, 0)) if given is None else given, np.float32, "CW")
    scoring = mixtures, scorer_for(mixtures), aligned_matrix(rows, LANES), np.full(rows, -1), given
    depths, count = silent_order(graph), len(starts)
    nodes, size, limits = len(depths), _NO_ROOM, (float(beam), min_active, max_active)
    room = 2 * int((ends - starts).sum()) + _SPARE_ROWS, 4 * nodes + _SPARE_ROWS
    while size == _NO_ROOM:
        steps = np.empty(room[0], np.int64), np.empty(room[0], np.int64)
        found = Traces(np.zeros(count + 1, np.int64), *steps, np.zeros(count, bool), np.zeros(count))
        space = _space(depths, room[1])
        size = _search_all(graph, depths, searches, frames, *scoring, space, *limits, found)
        room = 4 * room[0], 4 * room[1]
    return found._replace(arcs=found.arcs[:size], frames=found.frames[:size])


class _Space(NamedTuple):
    # (nodes,) tokens that may go on: their nodes, their costs above the frame's best, and their history rows.
    token_nodes: Ints
    token_costs: Floats
    token_rows: Ints
    # (nodes,) each one's best offer in this frame. Nodes with offers are listed, or chained by depth.
    costs: Floats
    from_rows: Ints
    by_arcs: Ints
    reached: Ints
    chain: Ints
    heads: Ints  # (depths,)
    history: Ints  # (rows, 4)
    bins: Ints  # see `_rank_cost`


def _space(depths: Ints, rows: int) -> _Space:
    token_rows, from_rows, by_arcs, chain = np.empty((4, len(depths)), np.int32)
    token_nodes, reached = np.empty((2, len(depths)), np.uint32)
    token_costs, costs = np.full((2, len(depths)), np.inf, np.float32)
    heads, history = np.full(depths.max() + 1, -1, np.int32), np.empty((rows, 4), np.int32)
    offers = costs, from_rows, by_arcs, reached, chain, heads
    return _Space(token_nodes, token_costs, token_rows, *offers, history, np.empty(256, np.int64))


# A history row is one step of a path: the row of the step before, the arc, the frame, and a new row for it.
_BEFORE, _ARC, _FRAME, _PLACE = 0, 1, 2, 3


@inner_kernel
def _collect(history: Ints, used: int, rows: Ints) -> int:
    """Drops the steps that none of `rows` leads back to. Returns how many are left."""
    for row in range(used):
        history[row, _PLACE] = -1
    for row in rows:
        while row >= 0 and history[row, _PLACE] < 0:
            history[row, _PLACE] = 0
            row = history[row, _BEFORE]
    kept = 0
    for row in range(used):
        if history[row, _PLACE] == 0:
            before, history[row, _PLACE] = history[row, _BEFORE], kept
            history[kept, _BEFORE] = history[before, _PLACE] if before >= 0 else -1
            history[kept, _ARC], history[kept, _FRAME] = history[row, _ARC], history[row, _FRAME]
            kept += 1
    for token in range(len(rows)):
        rows[token] = history[rows[token], _PLACE] if rows[token] >= 0 else -1
    return kept


def silent_order(graph: StateGraph) -> Ints:
    """(nodes,) a depth that rises along every arc between nodes that read nothing; -1 for other nodes."""
    depths, waiting, ready = np.zeros((3, len(graph.pdfs)), np.int32)
    _fill_depths(graph, depths, waiting, ready)
    return depths


@inner_kernel
def _fill_depths(graph: StateGraph, depths: Ints, waiting: Ints, ready: Ints) -> None:
    pdfs, first, targets, count = graph.pdfs, graph.first, graph.targets, 0
    for node in range(len(pdfs)):
        for arc in range(first[node], first[node + (pdfs[node] < 0)]):
            waiting[targets[arc]] += 1
    for node in range(len(pdfs)):
        depths[node], ready[count] = -1 if pdfs[node] >= 0 else 0, node
        count += pdfs[node] < 0 and waiting[node] == 0
    while count:
        count -= 1
        node = ready[count]
        for arc in range(first[node], first[node + 1]):
            target = targets[arc]
            if pdfs[target] < 0:
                depths[target] = max(depths[target], depths[node] + 1)
                waiting[target] -= 1
                if waiting[target] == 0:
                    ready[count] = target
                    count += 1


@inner_kernel
def _search_all(
    graph: StateGraph,
    depths: Ints,
    searches: Searches,
    frames: Floats,
    mixtures: Mixtures,
    scorer: Scorer,
    cache: Floats,
    cached: Ints,
    given: Floats,
    space: _Space,
    beam: float,
    min_active: int,
    max_active: int,
    found: Traces,
) -> int:
    """Fills `found`, and returns its size. `cached` has the block of frames for each row of `cache`."""
    pdfs, first, targets, arc_costs, traced, final_costs = graph
    token_nodes, token_costs, token_rows, costs, from_rows, by_arcs, reached, chain, heads, history, bins = (
        space
    )
    nodes, total_pdfs, size, expanded = len(pdfs), len(mixtures.first) - 1, 0, -1
    slots = len(cached) // total_pdfs
    for index in range(len(searches.starts)):
        start, end, root = searches.starts[index], searches.ends[index], searches.roots[index]
        scale = np.float32(searches.acoustic_scales[index])
        live, used, full = 0, 0, _SPARE_ROWS // 4
        costs[root], from_rows[root], by_arcs[root] = 0, -1, -1
        heads[depths[root]], chain[root] = root, -1
        final_cost, final_row = np.inf, -1
        width = beam
        for t in range(start, end + 1):
            if used > full:
                used = _collect(history, used, token_rows[:live])
                full = max(full, 4 * used)
            if used + nodes > len(history):
                return _NO_ROOM
            # Pass on the tokens, then the silent nodes that they reach, in order of depth.
            cutoff = np.float32(np.inf if t in (start, end) else 1.25 * width)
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
            block, lane = t // LANES, t % LANES
            slot, best = block % slots * total_pdfs, np.float32(np.inf)
            for i in range(offers):
                node = reached[i]
                if pdfs[node] >= total_pdfs:
                    token_costs[i] = costs[node] - scale * given[t, pdfs[node] - total_pdfs]
                else:
                    entry = np.uint64(slot + pdfs[node])
                    if cached[entry] != block:
                        if expanded != block:
                            set_frames(scorer, frames, t - lane, 1)
                            expanded = block
                        lanes.store(cache, entry, 0, score_pdf(mixtures, np.int64(pdfs[node]), scorer))
                        cached[entry] = block
                    token_costs[i] = costs[node] - scale * cache[entry, lane]
                costs[node] = np.inf
                best = min(best, token_costs[i])
            found.costs[index] += best

            # Prune.
            if min_active:
                enough = _rank_cost(token_costs[:offers], best, min(3 * beam, 1e3), min_active, bins) - best
                width = max(beam, min(enough, 3 * beam))
            limit = best + width
            if offers > max_active:
                limit = min(limit, _rank_cost(token_costs[:offers], best, min(beam, 1e3), max_active, bins))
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

        found.complete[index] = final_cost < np.inf
        if final_cost < np.inf:
            found.costs[index] += final_cost
        else:
            for token in range(live):
                if token_costs[token] < final_cost:
                    final_cost, final_row = token_costs[token], token_rows[token]
        row = final_row
        while row >= 0:
            size, row = size + 1, history[row, _BEFORE]
        if size > len(found.arcs):
            return _NO_ROOM
        found.first[index + 1] = size
        for step in range(size - 1, found.first[index] - 1, -1):
            found.arcs[step], found.frames[step] = history[final_row, _ARC], history[final_row, _FRAME]
            final_row = history[final_row, _BEFORE]
    return size


@inner_kernel
def _rank_cost(costs: Floats, best: float, span: float, rank: int, bins: Ints) -> float:
    """About the cost that `rank` of `costs` lie below, from a histogram over `span` above `best`."""
    for index in range(256):
        bins[index] = 0
    for cost in costs:
        if cost - best < span:
            bins[min(255, int((cost - best) * (256 / span)))] += 1
    for index in range(256):
        rank -= bins[index]
        if rank <= 0:
            return best + (index + 1) * span / 256
    return np.inf
