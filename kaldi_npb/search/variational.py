"""The decoder of Petrov, Pauls and Klein (section 3), which sums over the states within each phone.

It finds the Markov chain over phones that is closest to the posterior, and takes that chain's best path.
A phone here is a phone of the graph, in its place in a word, so the path spells words of the lexicon.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from kaldi_npb.arrays import Bools, Floats, Ints, spread
from kaldi_npb.graph.context import Network, arc_pdfs, network_for, share_arcs
from kaldi_npb.graph.crossings import with_crossings
from kaldi_npb.graph.states import expand_states
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.scoring import model_mixtures
from kaldi_npb.kernels.occupancy import ForwardBackward, Posteriors
from kaldi_npb.kernels.search import Searches, StateGraph
from kaldi_npb.search.decoder import BEAM, MAX_ACTIVE, Decoder, Words

_NEGLIGIBLE = 1e-7  # a posterior too small to list


class _Moves(NamedTuple):
    """A move is all the arcs that lead from one place to another and write the same word."""

    sources: Ints
    targets: Ints
    reads: Bools  # whether the move follows a frame
    words: Ints


class VariationalDecoder:
    """A *place* is a junction of the network. All the states of an HMM have the place of its inlet."""

    def __init__(
        self, model: AcousticModel, graph: PhoneGraph, beam: float = BEAM, max_active: int = MAX_ACTIVE
    ) -> None:
        self._arguments, self._mixtures = (model, graph, beam, max_active), model_mixtures(model)
        network = share_arcs(network_for(model, graph, np.zeros(1, np.int64)), model)
        graph = _with_one_end(_with_late_words(network.graph))
        added = len(graph.phones) - len(network.neighbours)
        network = Network(graph, network.roots, np.pad(network.neighbours, ((0, added), (0, 0))))
        states, words, origins = with_crossings(expand_states(network, model), model, summed=True)

        self._start, self._places = int(network.roots[0]), len(graph.final_costs)
        inlets = np.repeat(graph.sources, arc_pdfs(network, model)[0])
        places = np.append(np.arange(self._places), inlets)[origins]
        self._moves, kinds = _moves_of(states, places, words)
        self._forward_backward, self._limits = ForwardBackward(states, kinds), (beam, _NEGLIGIBLE, max_active)

    def decode(self, utterances: Sequence[Floats], weights: Sequence[float]) -> list[list[Words]]:
        """As `Decoder.decode`, which takes over where the beam loses every path to the graph's end."""
        results: list[list[Words]] = []
        for frames in utterances:
            results.append([])
            for weight in weights:
                searches = Searches._make(
                    np.array([each]) for each in (0, len(frames), self._start, 1 / weight)
                )
                found = self._forward_backward(searches, frames, self._mixtures, *self._limits)
                words = self._best_path(found, len(frames))
                results[-1].append(self.viterbi.decode([frames], [weight])[0][0] if words is None else words)
        return results

    @cached_property
    def viterbi(self) -> Decoder:
        """The plain decoder of the same graph."""
        return Decoder(*self._arguments)

    def _best_path(self, found: Posteriors, frames: int) -> Words | None:
        """A move's chance, the paper's q, is its part of the posterior of its source at that time."""
        times, moves, posteriors = found.frames.astype(np.int64), found.labels, found.values.astype(float)
        starts = (times - self._moves.reads[moves]) * self._places + self._moves.sources[moves]
        ends = times * self._places + self._moves.targets[moves]
        outer = [self._start, (frames + 1) * self._places - 1]
        stops, numbers = np.unique(np.concatenate([outer, starts, ends]), return_inverse=True)
        (start, end), starts, ends = np.split(numbers, [2, 2 + len(moves)])
        costs = np.log(np.bincount(starts, posteriors)[starts] / posteriors) / 2 + 1e-12

        # Each move is a node between its two halves, since two moves may join the same stops.
        middles, size = len(stops) + np.arange(len(moves)), len(stops) + len(moves)
        halves = (np.append(starts, middles).astype(np.int32), np.append(middles, ends).astype(np.int32))
        links = csr_array((np.tile(costs, 2), halves), shape=(size, size))
        before = dijkstra(links, indices=start, return_predecessors=True)[1]
        if before[end] < 0:
            return None
        path = []
        while end != start:
            path.append(moves[before[end] - len(stops)])
            end = before[before[end]]
        return tuple(word for word in self._moves.words[path[::-1]].tolist() if word)


def _moves_of(graph: StateGraph, places: Ints, words: Ints) -> tuple[_Moves, Ints]:
    """Also returns each arc's move, which is -1 for the arcs from an inlet to its states."""
    nodes = spread(np.diff(graph.first))[0]
    arcs = _Moves(places[nodes], places[graph.targets], graph.pdfs[nodes] >= 0, words)
    pairs = np.unique(arcs.sources * len(places) + arcs.targets, return_inverse=True)[1]
    keys = np.where(arcs.reads | (arcs.sources != arcs.targets), pairs * (words.max() + 1) + words, -1)
    _, examples, numbers = np.unique(keys, return_index=True, return_inverse=True)
    return _Moves._make(column[examples[1:]] for column in arcs), numbers - 1


def _with_late_words(graph: PhoneGraph) -> PhoneGraph:
    """Moves each HMM's word to the arcs after its outlet, so that only moves between places write words."""
    spoken, waiting = graph.phones > 0, np.zeros(len(graph.final_costs), graph.words.dtype)
    waiting[graph.targets[spoken]] = graph.words[spoken]
    return replace(graph, words=np.where(spoken, 0, graph.words + waiting[graph.sources]))


def _with_one_end(graph: PhoneGraph) -> PhoneGraph:
    """Adds a last node, which is the only final one."""
    finals, end = np.flatnonzero(np.isfinite(graph.final_costs)), len(graph.final_costs)
    return PhoneGraph(
        sources=np.append(graph.sources, finals),
        targets=np.append(graph.targets, np.full(len(finals), end)),
        phones=np.append(graph.phones, 0 * finals),
        words=np.append(graph.words, 0 * finals),
        costs=np.append(graph.costs, graph.final_costs[finals]),
        final_costs=np.append(np.full(end, np.inf), 0),
    )
