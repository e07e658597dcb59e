"""Context, sharing, alignment and decoding against enumerated paths."""

import itertools
import math

import numpy as np
import pytest

from kaldi_npb.graph.context import share_arcs, with_context
from kaldi_npb.graph.transcripts import transcript_graphs
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.kaldi.lang.language import Lang, Pronunciation
from kaldi_npb.search.align import ACOUSTIC_SCALE, align_segments, align_transcripts
from kaldi_npb.search.decoder import Decoder
from tests.search.enumeration import (
    PHONES,
    best_states,
    contexts_of,
    random_graph,
    random_model,
    row_of,
    walks,
)

ROOT = np.zeros(1, np.int64)
LANG = Lang(
    PHONES,
    ("<eps>", "AB", "B"),
    {1: (Pronunciation((2, 3)), Pronunciation((2,), 0.4)), 2: (Pronunciation((3,)),)},
    {name: (phone,) for phone, name in enumerate(PHONES) if phone},
    frozenset({1}),
    optional_silence=1,
    silence_probability=0.3,
)
with_and_without_trees = pytest.mark.parametrize("trees", [False, True])


def sentences(graph, root, neighbours=None, most=4):
    """Each walk's phones in context, words and cost. Without `neighbours` they are read off the walk."""
    for arcs, cost in walks(graph, root, most):
        spoken = [arc for arc in arcs if graph.phones[arc]]
        if neighbours is None:
            contexts = contexts_of(graph.phones[spoken].tolist())
        else:
            contexts = [(neighbours[arc, 0], graph.phones[arc], neighbours[arc, 1]) for arc in spoken]
        yield tuple(contexts), tuple(word for word in graph.words[arcs].tolist() if word), round(cost, 6)


@pytest.mark.parametrize("seed", range(20))
def test_context_keeps_every_path_once_and_gives_it_its_true_neighbours(seed):
    graph = random_graph(np.random.default_rng(seed))
    network = with_context(graph, np.array([0, 1]))
    for old, new in enumerate(network.roots):
        assert sorted(sentences(network.graph, new, network.neighbours)) == sorted(sentences(graph, old))


@pytest.mark.parametrize("seed", range(20))
def test_sharing_keeps_each_paths_pdfs_words_and_cost(seed):
    rng = np.random.default_rng(seed)
    graph, model = random_graph(rng), random_model(rng, trees=True)

    def rows(context):
        unit = model.units[PHONES[context[1]]]
        return context[1], *(row_of(unit, (*context, state)) for state in range(unit.states))

    def heard(found):
        return {(tuple(map(rows, contexts)), words, cost) for contexts, words, cost in found}

    network = with_context(graph, ROOT)
    shared = share_arcs(network, model)
    assert heard(sentences(shared.graph, shared.roots[0], shared.neighbours)) == heard(sentences(graph, 0))
    assert np.count_nonzero(shared.graph.phones) <= np.count_nonzero(network.graph.phones)


@with_and_without_trees
@pytest.mark.parametrize("seed", range(12))
def test_decoding_gives_the_words_of_the_best_of_all_paths(seed, trees):
    rng = np.random.default_rng(seed)
    graph, model = random_graph(rng), random_model(rng, trees)
    frames, weights = rng.normal(0, 3, (5, 2)).astype(np.float32), [1.0, 8.0]
    (found,) = Decoder(model, graph, beam=1e4).decode([frames], weights)
    candidates = list(sentences(graph, 0, most=len(frames)))
    for weight, words in zip(weights, found, strict=True):
        heard = {
            key: best_states(model, key, frames, 1 / weight)[0] for key in {each[0] for each in candidates}
        }
        costs = [(cost + heard[contexts], said) for contexts, said, cost in candidates]
        assert words in [said for cost, said in costs if cost <= min(costs)[0] + 1e-3]


def readings(words):
    """Each way to say a transcript: its phones, their words' places, and its cost."""
    pauses = [((), -math.log(0.7)), (((1, -1),), -math.log(0.3))]
    slots = [pauses]
    for place, word in enumerate(words):
        variants = LANG.pronunciations[word]
        slots += [
            [([(phone, place) for phone in v.phones], -math.log(v.probability)) for v in variants],
            pauses,
        ]
    for choice in itertools.product(*slots):
        phones, places = zip(*(step for steps, _ in choice for step in steps), strict=True)
        yield phones, places, sum(cost for _, cost in choice)


@with_and_without_trees
@pytest.mark.parametrize("seed", range(12))
def test_alignment_is_the_best_of_all_paths_and_marks_what_cannot_fit(seed, trees):
    rng = np.random.default_rng(seed)
    model, transcripts = random_model(rng, trees), [(1, 2), (2, 1, 2), (1,)]
    frames, bounds = rng.normal(0, 3, (16, 2)).astype(np.float32), np.array([0, 8, 10, 16])
    alignment = align_transcripts(model, *transcript_graphs(LANG, transcripts), frames, bounds, beam=1e3)
    for words, (start, end) in zip(transcripts, itertools.pairwise(bounds), strict=True):
        found, ways = alignment.cut(start, end), []
        for phones, places, cost in readings(words):
            heard, _ = best_states(model, contexts_of(phones), frames[start:end], ACOUSTIC_SCALE)
            ways.append((cost, heard, (phones, places)))
        least = min(cost + heard for cost, heard, _ in ways)
        assert found.complete == math.isfinite(least)
        if found.complete:
            # Paths may tie where a phone follows itself, so ours is scored, segment by segment.
            total = min(cost for cost, _, way in ways if way == (tuple(found.phones), tuple(found.positions)))
            spans = itertools.pairwise(found.bounds)
            for context, (first, last) in zip(contexts_of(found.phones.tolist()), spans, strict=True):
                heard, path = best_states(model, [context], frames[start:end][first:last], ACOUSTIC_SCALE)
                assert found.states[first:last].tolist() == [state for _, state in path]
                total += heard
            assert total == pytest.approx(least, abs=1e-3)
        else:
            assert (found.phones.tolist(), found.bounds.tolist()) == ([0], [0, end - start])


@with_and_without_trees
@pytest.mark.parametrize("seed", range(8))
def test_fixed_segments_each_get_their_best_states(seed, trees):
    rng = np.random.default_rng(seed)
    model, frames = random_model(rng, trees), rng.normal(0, 3, (14, 2)).astype(np.float32)
    bounds, phones = np.array([0, 4, 5, 10, 14]), rng.integers(1, 4, 4)
    given = Alignment(bounds, phones, np.full(4, -1), np.zeros(14, np.int32))
    found = align_segments(model, given, frames, np.array([0, 10, 14]))
    contexts = contexts_of(phones[:3].tolist()) + contexts_of(phones[3:].tolist())
    for context, (start, end) in zip(contexts, itertools.pairwise(bounds), strict=True):
        cost, path = best_states(model, [context], frames[start:end], ACOUSTIC_SCALE)
        expected = [state for _, state in path] if math.isfinite(cost) else [-1] * (end - start)
        assert found.states[start:end].tolist() == expected
