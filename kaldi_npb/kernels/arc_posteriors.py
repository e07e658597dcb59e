"""Forward-backward with a beam through a graph of states: how likely each kind of arc is at each time."""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.kernels.compiled import kernel
from kaldi_npb.kernels.search import StateGraph, silent_order

_NEGLIGIBLE = 1e-7  # a posterior too small to list


class Lattice(NamedTuple):
    """Empty where no path within the beam reached a final node."""

    frames: Ints  # (items,) the next frame to read when the arc is taken
    kinds: Ints  # (items,)
    posteriors: Floats  # (items,)


class _Tokens(NamedTuple):
    """For each time: the nodes that have just read a frame, then the silent ones in order of depth."""

    first: Ints  # (frames + 2,)
    nodes: Ints  # (tokens,)
    forward: Floats  # (tokens,) relative to the time's best
    gains: Floats  # (tokens,) the factor by which reading the frame changed `forward`


class ArcPosteriors:
    """`kinds` is (arcs,): arcs of one kind add up, and those of kind -1 are left out."""

    def __init__(self, graph: StateGraph, kinds: Ints, root: int, beam: float, max_active: int) -> None:
        self._graph, self._weights = graph, np.exp(-graph.costs.astype(float))
        self._kinds, self._count = kinds.astype(np.int32), int(kinds.max()) + 1
        self._search = (silent_order(graph), int(root), float(beam), max_active)

    def __call__(self, scores: Floats) -> Lattice:
        """`scores` is (frames, pdfs): log-likelihoods times the acoustic scale."""
        tokens = _Tokens(*_forward(self._graph, self._weights, scores, *self._search))
        return Lattice(*_backward(self._graph, self._weights, tokens, self._kinds, self._count))


@kernel
def _forward(
    graph: StateGraph, weights: Floats, scores: Floats, depths: Ints, root: int, beam: float, max_active: int
) -> tuple[Ints, Ints, Floats, Floats]:
    pdfs, first_arcs, targets = graph.pdfs, graph.first, graph.targets
    size, frames = len(pdfs), len(scores)
    first, used = np.zeros(frames + 2, np.int64), 0
    nodes, forward, gains = np.empty(0, np.uint32), np.empty(0), np.empty(0)
    # What each node has been offered at this time. Nodes with offers are listed, or chained by depth.
    masses, reached, costs = np.zeros(size), np.empty(size, np.uint32), np.empty(size, np.float32)
    heads, chain = np.full(depths.max() + 1, -1, np.int32), np.full(size, -1, np.int32)
    masses[root], heads[depths[root]] = 1, root
    for t in range(frames + 1):
        if used + size > len(nodes):
            more = used + size
            nodes = np.concatenate((nodes, np.empty(more, np.uint32)))
            forward, gains = (
                np.concatenate((forward, np.empty(more))),
                np.concatenate((gains, np.empty(more))),
            )
        floor = 0.0 if t == 0 or t == frames else np.exp(-1.25 * beam)
        token, depth, offers = first[t], 0, 0
        while True:
            if token == used:
                while depth < len(heads) and heads[depth] < 0:
                    depth += 1
                if depth == len(heads):
                    break
                silent = heads[depth]
                nodes[used], forward[used], heads[depth] = silent, masses[silent], chain[silent]
                masses[silent] = 0
                used += 1
            node, mass = nodes[token], forward[token]
            token += 1
            for arc in range(np.uint32(first_arcs[node]), np.uint32(first_arcs[node + 1])):
                offer, target = mass * weights[arc], np.uint32(targets[arc])
                if offer > floor:
                    if masses[target] == 0:
                        if depths[target] < 0:
                            reached[offers] = target
                            offers += 1
                        else:
                            chain[target], heads[depths[target]] = heads[depths[target]], target
                    masses[target] += offer
        first[t + 1 :] = used
        if t == frames or offers == 0:
            break

        for i in range(offers):
            costs[i] = -np.log(masses[reached[i]]) - scores[t, pdfs[reached[i]]]
        best = costs[:offers].min()
        limit = best + beam
        if offers > max_active:
            limit = min(limit, np.partition(costs[:offers], max_active)[max_active - 1])
        for i in range(offers):
            if costs[i] <= limit:
                nodes[used], forward[used] = reached[i], np.exp(np.float64(best - costs[i]))
                gains[used] = forward[used] / masses[reached[i]]
                used += 1
            masses[reached[i]] = 0
    return first, nodes, forward, gains


@kernel
def _backward(
    graph: StateGraph, weights: Floats, tokens: _Tokens, kinds: Ints, count: int
) -> tuple[Ints, Ints, Floats]:
    """Backward values are scaled so that times the forward ones they are posteriors."""
    pdfs, first_arcs, targets, _, _, final_costs = graph
    first, nodes, forward, gains = tokens
    frames, total = len(first) - 2, 0.0
    for token in range(first[frames], first[frames + 1]):
        total += forward[token] * np.exp(-np.float64(final_costs[nodes[token]]))
    ahead, backward = np.zeros(len(pdfs)), np.empty(len(pdfs))
    sums, touched = np.zeros(count), np.empty(count, np.int32)
    times, found, posteriors = [0][:0], [0][:0], [0.0][:0]
    for t in range(frames if total > 0 else -1, -1, -1):
        start, end, seen = first[t], first[t + 1], 0
        for token in range(end - 1, start - 1, -1):
            node = nodes[token]
            arcs = range(np.uint32(first_arcs[node]), np.uint32(first_arcs[node + 1]))
            onward = np.exp(-np.float64(final_costs[node])) / total if t == frames else 0.0
            for arc in arcs:
                onward += weights[arc] * ahead[np.uint32(targets[arc])]
            backward[token - start] = onward
            if pdfs[node] < 0:
                ahead[node] = onward
            if forward[token] * onward > 1e-3 * _NEGLIGIBLE:
                for arc in arcs:
                    flow, kind = forward[token] * weights[arc] * ahead[np.uint32(targets[arc])], kinds[arc]
                    if kind >= 0 and flow > 0:
                        if sums[kind] == 0:
                            touched[seen] = kind
                            seen += 1
                        sums[kind] += flow
        for kind in touched[:seen]:
            if sums[kind] > _NEGLIGIBLE:
                times.append(t)
                found.append(np.int64(kind))
                posteriors.append(sums[kind])
            sums[kind] = 0
        for token in range(end, first[min(t + 2, frames + 1)]):
            ahead[nodes[token]] = 0
        for token in range(start, end):
            ahead[nodes[token]] = backward[token - start] * gains[token] if pdfs[nodes[token]] >= 0 else 0.0
    return np.array(times), np.array(found), np.array(posteriors)
