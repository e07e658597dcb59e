import numpy as np
import pytest
from scipy.stats import norm

from kaldi_npb.kernels.mixtures import make_mixtures
from kaldi_npb.kernels.moments import natural_parameters
from kaldi_npb.kernels.search import Searches, StateGraph, search

MEANS = np.array([[-2.0], [0.0], [2.0]])


@pytest.fixture(scope="module")
def mixtures():
    return make_mixtures(natural_parameters(MEANS, np.ones((3, 1))), np.eye(3))


def graph_of(pdfs, sources, targets, costs, final_costs, traced=None):
    """`sources` must be sorted."""
    return StateGraph(
        np.array(pdfs, np.int32),
        np.searchsorted(sources, np.arange(len(pdfs) + 1)).astype(np.int32),
        np.array(targets, np.int32),
        np.array(costs, np.float32),
        np.ones(len(targets), bool) if traced is None else traced,
        np.array(final_costs, np.float32),
    )


def random_graph(rng):
    pdfs = np.r_[-1, rng.integers(-1, 3, 5), -1]
    links = (rng.random((7, 7)) < 0.25) | np.eye(7, k=1, dtype=bool)
    links &= (pdfs[:, None] >= 0) | (pdfs >= 0) | np.triu(np.ones((7, 7), bool), 1)
    sources, targets = np.nonzero(links)
    final_costs = np.r_[np.full(6, np.inf), rng.random()]
    return graph_of(
        pdfs, sources, targets, rng.random(len(sources)), final_costs, rng.random(len(sources)) < 0.7
    )


def all_paths(graph, scores, node=0, time=0):
    """Each complete path's cost, and its traced arcs with their frames."""
    if time == len(scores) and np.isfinite(graph.final_costs[node]):
        yield float(graph.final_costs[node]), []
    for arc in range(graph.first[node], graph.first[node + 1]):
        target = graph.targets[arc]
        reads = bool(graph.pdfs[target] >= 0)
        if time + reads <= len(scores):
            step = graph.costs[arc] - (scores[time, graph.pdfs[target]] if reads else 0)
            for cost, rest in all_paths(graph, scores, target, time + reads):
                yield step + cost, [(arc, time)] * bool(graph.traced[arc]) + rest


def one_search(graph, frames, mixtures, beam=1e4, max_active=1000):
    searches = Searches(np.array([0]), np.array([len(frames)]), np.array([0]), np.ones(1))
    return search(graph, searches, frames, mixtures, beam, max_active)


@pytest.mark.parametrize("seed", range(30))
def test_each_search_of_a_batch_finds_the_best_of_all_paths(seed, mixtures):
    rng = np.random.default_rng(seed)
    graph, frames = random_graph(rng), rng.normal(0, 2, (9, 1))
    spans = [(0, 4, 1.0), (0, 4, 0.2), (4, 9, 0.5), (4, 5, 1.0), (9, 9, 1.0)]
    starts, ends, scales = map(np.array, zip(*spans, strict=True))
    traces = search(graph, Searches(starts, ends, 0 * starts, scales), frames, mixtures, 1e4, 1000)
    for index, (start, end, scale) in enumerate(spans):
        paths = list(all_paths(graph, scale * norm.logpdf(frames[start:end], MEANS.T)))
        assert traces.complete[index] == bool(paths)
        if paths:
            least, steps = min(paths)[0], slice(*traces.first[index : index + 2])
            found = list(zip(traces.arcs[steps], traces.frames[steps] - start, strict=True))
            assert traces.costs[index] == pytest.approx(least, abs=1e-3)
            assert found in [path for cost, path in paths if cost < least + 1e-3]


def test_a_long_input_outgrows_the_history_and_still_gives_the_viterbi_path(mixtures, monkeypatch):
    monkeypatch.setattr("kaldi_npb.kernels.search._SPARE_ROWS", 1024)
    rng = np.random.default_rng(0)
    costs, frames = rng.uniform(0, 3, (3, 3)), rng.normal(0, 2, (12_000, 1))
    sources, targets = np.repeat([0, 1, 2, 3], [3, 4, 4, 4]), [1, 2, 3] + [1, 2, 3, 4] * 3
    arc_costs = np.r_[0, 0, 0, np.c_[costs, np.zeros(3)].ravel()]
    graph = graph_of([-1, 0, 1, 2, -1], sources, targets, arc_costs, [np.inf] * 4 + [0])
    scores = norm.logpdf(frames, MEANS.T)
    least = -scores[0]
    for row in scores[1:]:
        least = (least[:, None] + costs).min(axis=0) - row

    traces = one_search(graph, frames, mixtures)
    states = graph.targets[traces.arcs[:-1]] - 1
    assert traces.frames.tolist() == list(range(len(frames) + 1))
    assert (sources[traces.arcs[1:]] == states + 1).all()
    cost = costs[states[:-1], states[1:]].sum() - scores[np.arange(len(frames)), states].sum()
    assert cost == pytest.approx(least.min(), abs=0.01)


def test_pruning_loses_a_path_that_starts_badly_and_ends_best(mixtures):
    # Two branches, each one looping state. The first frame favours the left by 8, the rest the right.
    graph = graph_of([-1, 0, 2, -1], [0, 0, 1, 1, 2, 2], [1, 2, 1, 3, 2, 3], [0] * 6, [np.inf] * 3 + [0])
    frames = np.array([[-2.0], [2.0], [2.0]])
    assert one_search(graph, frames, mixtures, beam=9).arcs[0] == 1
    assert one_search(graph, frames, mixtures, beam=7).arcs[0] == 0
    assert one_search(graph, frames, mixtures, beam=9, max_active=1).arcs[0] == 0


def test_without_a_complete_path_the_best_partial_one_is_given(mixtures):
    graph = graph_of([-1, 0, 1, 2, -1], [0, 1, 2, 3], [1, 2, 3, 4], [0] * 4, [np.inf] * 4 + [0])
    traces = one_search(graph, np.zeros((2, 1)), mixtures)
    assert (traces.complete[0], traces.arcs.tolist()) == (False, [0, 1])
