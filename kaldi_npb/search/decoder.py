"""Finds the best words for frames, at one or more weights of the language model."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from kaldi_npb.arrays import Floats, starts_of
from kaldi_npb.graph.context import network_for, share_arcs
from kaldi_npb.graph.crossings import with_crossings
from kaldi_npb.graph.states import expand_states
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.scoring import model_mixtures
from kaldi_npb.kernels.search import Searches, search

Words = tuple[int, ...]
BEAM, MAX_ACTIVE = 13.0, 7000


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
        traces = search(self._graph, searches, np.concatenate(utterances), self._mixtures, *self._limits)
        words = self._words[traces.arcs].tolist()
        paths = [tuple(words[start:end]) for start, end in pairwise(traces.first)]
        return [paths[first : first + len(weights)] for first in range(0, len(paths), len(weights))]
