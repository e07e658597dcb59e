"""Finds the best words for frames, at one or more weights of the language model."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from kaldi_npb.arrays import Floats, Ints, spread, starts_of
from kaldi_npb.graph.context import network_for, share_arcs
from kaldi_npb.graph.crossings import with_crossings
from kaldi_npb.graph.states import expand_states
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.scoring import model_mixtures
from kaldi_npb.kernels.search import Searches, StateGraph, search

Words = tuple[int, ...]
BEAM, MAX_ACTIVE = 13.0, 7000
_MIN_ACTIVE = 200  # as in Kaldi's decoders; without it a sharp model loses the best path in a small graph
_FIRST_BEAM, _FIRST_MAX_ACTIVE = 10.0, 2000  # as in the first pass of decode_fmllr.sh


class Decoder:
    """The beam and the limit on active states have the meanings and defaults of Kaldi's `decode.sh`."""

    def __init__(
        self, model: AcousticModel, graph: PhoneGraph, beam: float = BEAM, max_active: int = MAX_ACTIVE
    ) -> None:
        network = network_for(model, graph, np.zeros(1, np.int64))
        expansion = expand_states(share_arcs(network, model), model)
        self._graph, self._words, _ = with_crossings(expansion, model)
        self._root = expansion.roots[0]
        self._mixtures, self._limits = model_mixtures(model), (beam, max_active)

    def decode(self, utterances: Sequence[Floats], weights: Sequence[float]) -> list[list[Words]]:
        """For each utterance's frames and each weight, the word ids of the best path."""
        bounds = starts_of([len(frames) for frames in utterances])
        starts, ends = (np.repeat(side, len(weights)) for side in (bounds[:-1], bounds[1:]))
        scales = np.tile(1 / np.array(weights, float), len(utterances))
        searches = Searches(starts, ends, np.full(len(starts), self._root), scales)
        traces = search(
            self._graph,
            searches,
            np.concatenate(utterances),
            self._mixtures,
            *self._limits,
            None,
            _MIN_ACTIVE,
        )
        words = self._words[traces.arcs].tolist()
        paths = [tuple(words[start:end]) for start, end in pairwise(traces.first)]
        return [paths[first : first + len(weights)] for first in range(0, len(paths), len(weights))]

    def best_pdfs(self, model: AcousticModel, frames: Floats, bounds: Ints, weight: float) -> Ints:
        """(frames,) the pdfs on the best paths of a quick search, or -1 where there is no path.

        `model` is the decoder's own, or its alignment model. Utterances lie end to end between `bounds`.
        """
        graph, count = self._state_tracing_graph, len(bounds) - 1
        searches = Searches(bounds[:-1], bounds[1:], np.full(count, self._root), np.full(count, 1 / weight))
        limits = min(self._limits[0], _FIRST_BEAM), min(self._limits[1], _FIRST_MAX_ACTIVE)
        traces = search(graph, searches, frames, model_mixtures(model), *limits, None, _MIN_ACTIVE)
        starts = np.append(bounds[:-1], traces.frames)
        pdfs = np.append(np.full(count, -1), graph.pdfs[graph.targets[traces.arcs]])
        order = np.argsort(starts, kind="stable")
        return np.repeat(pdfs[order], np.diff(starts[order], append=bounds[-1]))

    @cached_property
    def _state_tracing_graph(self) -> StateGraph:
        graph = self._graph
        moves = graph.targets != spread(np.diff(graph.first))[0]
        return graph._replace(traced=moves & (graph.pdfs >= 0)[graph.targets])
