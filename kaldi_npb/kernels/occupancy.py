"""Forward-backward with a beam through a graph of states, which scores a pdf only when a path reaches it."""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.kernels import lanes
from kaldi_npb.kernels.compiled import inner_kernel
from kaldi_npb.kernels.lanes import LANES
from kaldi_npb.kernels.mixtures import Mixtures, Scorer, aligned_matrix, score_pdf, scorer_for, set_frames
from kaldi_npb.kernels.search import Searches, StateGraph, silent_order

_WIDEST_BEAM = 300.0  # beyond it, probabilities would underflow
_FIRST_ROOM = 2**22  # for tokens and for results; memory that is not reached costs nothing
_NO_ROOM = -1


class Posteriors(NamedTuple):
    """A search that reaches no final node has none, and a log-likelihood of minus infinity."""

    frames: Ints  # (items,) the next frame to read when an arc is taken
    labels: Ints  # (items,)
    values: Floats  # (items,) float32, summed over the arcs with the label
    arc_counts: Floats  # (arcs,) how often each arc is taken, on average
    log_likelihoods: Floats  # (searches,) of all paths together


class _Graph(NamedTuple):
    pdfs: Ints
    first: Ints
    targets: Ints
    weights: Floats  # (arcs,) probabilities
    labels: Ints
    final_weights: Floats
    depths: Ints  # see `silent_order`


class _Tokens(NamedTuple):
    """A token is a node at a step. Step k has those that read the kth frame, and then the silent ones."""

    steps: Ints  # (frames + 2,) where each step's tokens start
    nodes: Ints
    forward: Floats  # relative to the step's best
    factors: Floats  # by which reading the frame changed `forward`


class _Space(NamedTuple):
    offers: Floats  # (nodes,) zero between searches
    reached: Ints  # (nodes,) lists the nodes with offers that read a frame
    chain: Ints  # (nodes,) links the silent ones of a depth
    heads: Ints  # (depths,)
    scores: Floats  # (pdfs, LANES) log-likelihoods of the scorer's frames
    scored: Ints  # (pdfs,) the first of the frames that each row of `scores` is for
    sums: Floats  # (labels,) zero between steps
    touched: Ints  # (labels,)


class ForwardBackward:
    """`labels` is (arcs,): the posteriors of arcs with one label add up, and those of -1 are left out.

    By default an arc's label is the pdf that it leads to, which gives the pdfs' posteriors on each frame.
    """

    def __init__(self, graph: StateGraph, labels: Ints | None = None) -> None:
        labels = graph.pdfs[graph.targets] if labels is None else labels.astype(np.int32)
        weights, final_weights = (np.exp(-costs, dtype=float) for costs in (graph.costs, graph.final_costs))
        first, targets = graph.first.view(np.uint32), graph.targets.view(np.uint32)
        self._graph = _Graph(graph.pdfs, first, targets, weights, labels, final_weights, silent_order(graph))

    def __call__(
        self,
        searches: Searches,
        frames: Floats,
        mixtures: Mixtures,
        beam: float,
        least: float,
        max_active: int = 2**31,
    ) -> Posteriors:
        """Lists the posteriors that are at least `least`."""
        searches, frames = searches.typed(), np.require(frames, np.float32, "CW")
        limits = np.exp(-min(beam, _WIDEST_BEAM)), float(least), max_active
        steps = np.empty((searches.ends - searches.starts).max(initial=0) + 2, np.int64)
        room, size = _FIRST_ROOM, _NO_ROOM
        while size == _NO_ROOM:
            tokens = _Tokens(steps, np.empty(room, np.uint32), np.empty(room), np.empty(room))
            items = np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room, np.float32)
            found = Posteriors(*items, np.zeros(len(self._graph.targets)), np.zeros(len(searches.starts)))
            work = scorer_for(mixtures), self._space(len(mixtures.first)), tokens
            size = _forward_backward(self._graph, searches, frames, mixtures, *work, *limits, found)
            room *= 4
        return Posteriors._make([*(column[:size].copy() for column in items), *found[3:]])

    def _space(self, pdfs: int) -> _Space:
        nodes, labels = len(self._graph.pdfs), self._graph.labels.max(initial=0) + 1
        return _Space(
            offers=np.zeros(nodes),
            reached=np.empty(nodes, np.uint32),
            chain=np.empty(nodes, np.int32),
            heads=np.full(self._graph.depths.max() + 1, -1, np.int32),
            scores=aligned_matrix(pdfs, LANES),
            scored=np.full(pdfs, -1),
            sums=np.zeros(labels),
            touched=np.empty(labels, np.uint32),
        )


@inner_kernel
def _forward_backward(
    graph: _Graph,
    searches: Searches,
    frames: Floats,
    mixtures: Mixtures,
    scorer: Scorer,
    space: _Space,
    tokens: _Tokens,
    floor: float,
    least: float,
    max_active: int,
    found: Posteriors,
) -> int:
    """Fills `found`, and returns its number of items."""
    pdfs, first, targets, weights, _, final_weights, depths = graph
    offers, reached, chain, heads, scores, scored, _, _ = space
    steps, nodes, forward, factors = tokens
    size, expanded, arc_floor = 0, -1, floor**1.25
    for index in range(len(searches.starts)):
        start, end, root = searches.starts[index], searches.ends[index], searches.roots[index]
        scale, log_likelihood, used = searches.acoustic_scales[index], 0.0, 0
        steps[0], offers[root], heads[depths[root]], chain[root] = 0, 1, root, -1
        for t in range(start, end + 1):
            if used + 2 * len(pdfs) > len(nodes):
                return _NO_ROOM
            # Pass on the tokens, then the silent nodes that they reach, in order of depth.
            token, depth, offered, cutoff = steps[t - start], 0, 0, arc_floor if start < t < end else 0.0
            while True:
                if token == used:
                    while depth < len(heads) and heads[depth] < 0:
                        depth += 1
                    if depth == len(heads):
                        break
                    node = np.uint32(heads[depth])
                    nodes[used], forward[used] = node, offers[node]
                    heads[depth], offers[node] = chain[node], 0
                    used += 1
                node, alpha = nodes[np.uint64(token)], forward[np.uint64(token)]
                token += 1
                for arc in range(first[node], first[node + 1]):
                    offer, target = alpha * weights[arc], targets[arc]
                    if offer > cutoff:
                        if depths[target] < 0:
                            reached[np.uint64(offered)] = target
                            offered += offers[target] == 0  # no branch here, as none could be foreseen
                        elif offers[target] == 0:
                            chain[target], heads[depths[target]] = heads[depths[target]], target
                        offers[target] += offer
            steps[t - start + 1] = used
            if t == end:
                for node in reached[:offered]:
                    offers[node] = 0
                break

            # Read the frame.
            lane = np.uint64(t % LANES)
            if expanded != t - t % LANES:
                expanded = t - t % LANES
                set_frames(scorer, frames, expanded, 1)
            peak, best, gains = np.float32(-np.inf), 1e-300, factors[used : used + offered]
            for i in range(offered):
                pdf = np.uint32(pdfs[reached[i]])
                if scored[pdf] != expanded:
                    lanes.store(scores, pdf, 0, score_pdf(mixtures, np.int64(pdf), scorer))
                    scored[pdf] = expanded
                peak = max(peak, scores[pdf, lane])
            for i in range(offered):
                gap = scale * (scores[np.uint32(pdfs[reached[i]]), lane] - peak)
                gains[i] = np.exp(max(gap, -_WIDEST_BEAM))
                offers[reached[i]] *= gains[i]
                best = max(best, offers[reached[i]])
            log_likelihood += scale * peak + np.log(best)

            # Prune.
            limit, active = floor * best, offered
            while active > max_active and 1.5 * limit < best:
                limit, active = 1.5 * limit, 0
                for node in reached[:offered]:
                    active += offers[node] >= limit
            for i in range(offered):
                node, place = reached[i], np.uint64(used)
                nodes[place], forward[place], factors[place] = node, offers[node] / best, gains[i] / best
                used += offers[node] >= limit
                offers[node] = 0

        total = 0.0
        for token in range(steps[end - start], used):
            total += forward[token] * final_weights[nodes[token]]
        found.log_likelihoods[index] = log_likelihood + np.log(total) if total > 0 else -np.inf
        if total > 0:
            size = _backward(graph, space, tokens, start, end, total, arc_floor, least, found, size)
            if size == _NO_ROOM:
                break
    return size


@inner_kernel
def _backward(
    graph: _Graph,
    space: _Space,
    tokens: _Tokens,
    start: int,
    end: int,
    total: float,
    arc_floor: float,
    least: float,
    found: Posteriors,
    size: int,
) -> int:
    """Adds to the `size` items of `found`. A backward value times a forward one is a posterior."""
    pdfs, first, targets, weights, labels, final_weights, _ = graph
    steps, nodes, forward, factors = tokens
    ahead, sums, touched = space.offers, space.sums, space.touched  # `ahead` weighs going on by each node
    for t in range(end, start - 1, -1):
        low, high, seen = steps[t - start], steps[t - start + 1], 0
        cutoff = arc_floor if start < t < end else 0.0
        for place in range(high - 1, low - 1, -1):
            token = np.uint64(place)
            node, alpha = nodes[token], forward[token]
            beta = final_weights[node] / total if t == end else 0.0
            for arc in range(first[node], first[node + 1]):
                onward = weights[arc] * ahead[targets[arc]] if alpha * weights[arc] > cutoff else 0.0
                beta += onward
                if alpha * onward > 1e-3 * least:
                    found.arc_counts[arc] += alpha * onward
                    if labels[arc] >= 0:
                        label = np.uint32(labels[arc])
                        if sums[label] == 0:
                            touched[seen] = label
                            seen += 1
                        sums[label] += alpha * onward
            if pdfs[node] < 0:
                ahead[node], factors[token] = beta, 0
            else:
                factors[token] *= beta if alpha * beta > 1e-12 else 0.0
        if size + seen > len(found.values):
            return _NO_ROOM
        for label in touched[:seen]:
            found.frames[size], found.labels[size], found.values[size] = t, label, sums[label]
            size += sums[label] >= least
            sums[label] = 0
        for node in nodes[high : steps[min(t + 1, end) - start + 1]]:
            ahead[node] = 0
        for own in range(np.uint64(low), np.uint64(high)):
            ahead[nodes[own]] = factors[own]
    return size
