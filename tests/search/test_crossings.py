"""Both decoders, with and without crossings, against enumerated paths."""

import math
from collections import Counter
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from kaldi_npb.graph import crossings
from kaldi_npb.graph.context import network_for, share_arcs
from kaldi_npb.graph.states import expand_states
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.scoring import model_mixtures
from kaldi_npb.kernels.search import Searches, search
from kaldi_npb.search.decoder import Decoder
from kaldi_npb.search.variational import VariationalDecoder
from tests.search.enumeration import random_graph, random_model, row_scores, transition_cost, walks

SCALE = 0.02  # so that the frames leave much to the transitions


def with_random_crossings(model, rng):
    """Some are multiples of `entry`, some are zero, and some lead where `entry` does not."""
    blocks = []
    for unit in model.units.values():
        shape = (model.states, unit.states)
        block = (unit.entry + 3 * rng.random(shape) * (rng.random(shape) < 0.4)) * (rng.random(shape) < 0.9)
        blocks.append(block / np.maximum(block.sum(axis=1, keepdims=True), 1e-9))
    return replace(model, crossings=np.hstack(blocks).astype(np.float32))


def every_path(model, graph, frames):
    """Each path's probability, its words, and for each frame its phone and whether that starts there."""
    units = list(model.units.values())
    scores = [np.exp(SCALE * row_scores(unit, frames)) for unit in units]

    def enter(phones, time, last):
        if not phones or time == len(frames):
            yield from [(1.0, ())] * (not phones and time == len(frames))
            return
        first = model.first_states[phones[0] - 1]
        for state, chance in enumerate(units[phones[0] - 1].entry):
            if last is not None and model.crossings is not None:
                chance = float(model.crossings[last, first + state])
            yield from read(chance, phones, time, state, True)

    def read(chance, phones, time, state, starts):
        if not chance or time == len(frames):
            return
        unit, chance = units[phones[0] - 1], chance * scores[phones[0] - 1][time, state]
        for target in range(unit.states + 1):
            if step := math.exp(-transition_cost(unit, state, target)):
                if target == unit.states:
                    rests = enter(phones[1:], time + 1, model.first_states[phones[0] - 1] + state)
                else:
                    rests = read(1.0, phones, time + 1, target, False)
                yield from ((chance * step * rest, ((phones[0], starts), *labels)) for rest, labels in rests)

    for arcs, cost in walks(graph, 0, len(frames)):
        words = tuple(word for word in graph.words[arcs].tolist() if word)
        for chance, labels in enter([phone for phone in graph.phones[arcs].tolist() if phone], 0, None):
            yield chance * math.exp(-cost), words, labels


def phone_bigram(rng):
    """Node n follows phone n, and each phone is a word."""
    sources, phones = np.divmod(np.arange(12), 3)
    return PhoneGraph(sources, phones + 1, phones + 1, phones + 1, rng.random(12), rng.random(4))


def best_of_closest_chain(paths):
    """The words that maximise the product of the paper's q, from the posteriors of pairs of labels."""

    def steps(labels):
        return [(time, left[0], right) for time, (left, right) in enumerate(pairwise([(0,), *labels, None]))]

    pairs, singles = Counter(), Counter()
    for chance, _, labels in paths:
        for step in steps(labels):
            pairs[step] += chance
            singles[step[:2]] += chance
    return max(paths, key=lambda path: math.prod(pairs[s] / singles[s[:2]] for s in steps(path[2])))[1]


@pytest.mark.parametrize("seed", range(20))
def test_viterbi_finds_the_cost_and_words_of_the_best_path_with_crossings(seed):
    rng = np.random.default_rng(seed)
    graph, model = random_graph(rng), with_random_crossings(random_model(rng), rng)
    frames = rng.normal(0, 2, (5, 2)).astype(np.float32)
    paths = list(every_path(model, graph, frames))
    expansion = expand_states(share_arcs(network_for(model, graph, np.zeros(1, int)), model), model)
    searches = Searches(np.array([0]), np.array([5]), expansion.roots, np.array([SCALE]))
    states = crossings.with_crossings(expansion, model).graph
    traces = search(states, searches, frames, model_mixtures(model), 1e4, 10**6)
    assert traces.complete[0] == bool(paths)
    if paths:
        best = max(paths)[0]
        assert traces.costs[0] == pytest.approx(-math.log(best), abs=1e-3)
        ((found,),) = Decoder(model, graph, beam=1e4).decode([frames], [1 / SCALE])
        assert found in [words for chance, words, _ in paths if chance > 0.999 * best]


@pytest.mark.parametrize("crossed", [False, True])
def test_the_variational_decoder_takes_the_best_path_of_the_closest_chain_of_phones(crossed):
    unlike_viterbi = 0
    for seed in range(15):
        rng = np.random.default_rng(seed)
        graph, model = phone_bigram(rng), random_model(rng)
        model = with_random_crossings(model, rng) if crossed else model
        frames = rng.normal(0, 2, (4, 2)).astype(np.float32)
        paths = list(every_path(model, graph, frames))
        ((found,),) = VariationalDecoder(model, graph, beam=100).decode([frames], [1 / SCALE])
        assert found == best_of_closest_chain(paths), seed
        unlike_viterbi += found != max(paths)[1]
    assert unlike_viterbi >= 2


@pytest.mark.parametrize("seed", range(10))
def test_where_one_path_has_all_the_probability_the_decoders_agree(seed, monkeypatch):
    monkeypatch.setattr("kaldi_npb.search.decoder._MIN_ACTIVE", 0)  # the variational one prunes by beam alone
    rng = np.random.default_rng(seed)
    graph, model = random_graph(rng), random_model(rng, trees=True)
    graph = replace(graph, words=graph.phones)
    utterances = [rng.normal(0, 3, (length, 2)).astype(np.float32) for length in (0, 1, 30)]
    viterbi, variational = (kind(model, graph, beam=50) for kind in (Decoder, VariationalDecoder))

    def merged(results):
        """Only the transitions tell a repeated phone from a long one."""
        return [[b for a, b in pairwise((0, *words)) if a != b] for (words,) in results]

    assert merged(variational.decode(utterances, [0.01])) == merged(viterbi.decode(utterances, [0.01]))


def test_a_graph_too_large_for_crossings_is_decoded_without_them(monkeypatch, caplog):
    rng = np.random.default_rng(0)
    graph, model = phone_bigram(rng), with_random_crossings(random_model(rng), rng)
    utterances = list(rng.normal(0, 2, (20, 12, 2)).astype(np.float32))
    plain = Decoder(replace(model, crossings=None), graph).decode(utterances, [10])
    assert Decoder(model, graph).decode(utterances, [10]) != plain
    monkeypatch.setattr(crossings, "MAX_ARCS", 10)
    assert Decoder(model, graph).decode(utterances, [10]) == plain
    assert "too large" in caplog.text
