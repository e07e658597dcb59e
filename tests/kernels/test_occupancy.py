from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from kaldi_npb.estimate.shapes import chain
from kaldi_npb.hmm import occupancy
from kaldi_npb.hmm.model import AcousticModel, Gaussians
from kaldi_npb.hmm.occupancy import Occupancy
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.kernels.mixtures import make_mixtures, member_log_likelihoods, pdf_log_likelihoods
from kaldi_npb.kernels.moments import natural_parameters
from kaldi_npb.kernels.occupancy import ForwardBackward
from kaldi_npb.kernels.search import Searches, StateGraph

PDFS = [-1, 0, 1, -1, -1, 2, 0, -1]
# A skip, a chain of two silent nodes, a way back, and two final nodes.
ARCS = [
    (0, 1),
    (0, 3),
    (1, 1),
    (1, 2),
    (2, 2),
    (2, 3),
    (3, 4),
    (3, 5),
    (4, 6),
    (5, 5),
    (5, 0),
    (5, 7),
    (6, 6),
    (6, 7),
]


def example(rng):
    sources, targets = np.array(ARCS).T
    finals = np.where(np.isin(np.arange(8), [4, 7]), rng.random(8), np.inf)
    graph = StateGraph(
        np.int32(PDFS),
        np.int32(np.searchsorted(sources, np.arange(9))),
        np.int32(targets),
        np.float32(2 * rng.random(len(ARCS))),
        np.zeros(len(ARCS), bool),
        np.float32(finals),
    )
    parameters = natural_parameters(rng.normal(size=(4, 2)), rng.uniform(0.5, 2, (4, 2)))
    return graph, make_mixtures(parameters, rng.dirichlet(np.ones(4), 3))


def paths(graph, scores, node=0, read=0):
    """Each path as its log weight, its arcs and the node of each frame."""
    if read == len(scores) and np.isfinite(graph.final_costs[node]):
        yield -graph.final_costs[node], [], []
    for arc in range(graph.first[node], graph.first[node + 1]):
        target = graph.targets[arc]
        reads = int(PDFS[target] >= 0)
        if read + reads <= len(scores):
            gain = (scores[read, PDFS[target]] if reads else 0) - graph.costs[arc]
            for weight, arcs, nodes in paths(graph, scores, target, read + reads):
                yield weight + gain, [arc, *arcs], [target] * reads + nodes


@pytest.mark.parametrize("seed", range(5))
def test_posteriors_equal_the_sum_over_all_paths(seed):
    rng = np.random.default_rng(seed)
    graph, mixtures = example(rng)
    frames, bounds, scales = np.float32(rng.normal(size=(11, 2))), np.array([0, 6, 7, 11]), [0.3, 1, 0.05]
    arguments = Searches(bounds[:-1], bounds[1:], [0, 0, 0], scales), frames, mixtures, 300, 1e-9
    found, by_arc = (ForwardBackward(graph, labels)(*arguments) for labels in (None, np.arange(len(ARCS))))

    shares, counts, totals = np.zeros((11, 3)), np.zeros(len(ARCS)), []
    for start, end, scale in zip(bounds, bounds[1:], scales, strict=False):
        every = list(paths(graph, scale * pdf_log_likelihoods(frames[start:end], mixtures)))
        totals.append(logsumexp([weight for weight, _, _ in every]))
        for weight, arcs, nodes in every:
            shares[np.arange(start, end), graph.pdfs[nodes]] += np.exp(weight - totals[-1])
            np.add.at(counts, arcs, np.exp(weight - totals[-1]))
    listed = np.zeros((11, 3))
    listed[found.frames, found.labels] = found.values
    np.testing.assert_allclose(found.log_likelihoods, totals, atol=1e-4)
    np.testing.assert_allclose(listed, shares, atol=1e-5)
    np.testing.assert_allclose(found.arc_counts, counts, atol=1e-4)
    np.testing.assert_allclose(np.bincount(by_arc.labels, by_arc.values, len(ARCS)), counts, atol=1e-4)


def test_ten_minutes_of_frames_neither_overflow_nor_lose_any_share(monkeypatch):
    monkeypatch.setattr("kaldi_npb.kernels.occupancy._FIRST_ROOM", 64)
    rng = np.random.default_rng(0)
    graph, mixtures = example(rng)
    frames = np.float32(rng.normal(0, 10, (60_000, 2)))
    found = ForwardBackward(graph)(Searches([0], [60_000], [0], [1.0]), frames, mixtures, 100, 1e-6)
    np.testing.assert_allclose(np.bincount(found.frames, found.values), np.ones(60_000), atol=1e-3)


@pytest.mark.parametrize(("max_active", "expected"), [(2, [0.75, 0.25]), (1, [1, 0])])
def test_the_limit_on_active_states_drops_the_less_likely_branch(max_active, expected):
    costs, finals = np.float32([0, np.log(3), 0, 0]), np.float32([np.inf] * 3 + [0])
    arcs = np.int32([0, 2, 3, 4, 4]), np.int32([1, 2, 3, 3]), costs, np.zeros(4, bool)
    graph = StateGraph(np.int32([-1, 0, 1, -1]), *arcs, finals)
    mixtures = make_mixtures(natural_parameters(np.zeros((2, 1)), np.ones((2, 1))), np.eye(2))
    found = ForwardBackward(graph)(
        Searches([0], [1], [0], [1]), np.ones((1, 1)), mixtures, 9, 0.1, max_active
    )
    np.testing.assert_allclose(np.bincount(found.labels, found.values, 2), expected, 1e-6)


def test_a_search_that_no_path_fits_has_no_posteriors():
    graph, mixtures = example(np.random.default_rng(0))
    found = ForwardBackward(graph)(Searches([0], [2], [7], [1.0]), np.zeros((2, 2)), mixtures, 100, 1e-6)
    assert found.log_likelihoods[0] == -np.inf and not len(found.frames) and not found.arc_counts.any()


def test_sampling_keeps_one_share_a_frame_of_plentiful_pdfs_and_every_pdfs_sums(monkeypatch):
    monkeypatch.setattr(occupancy, "_GAUSSIAN_FRAMES", 10**6)  # as if each pdf had many Gaussians
    rng, frames = np.random.default_rng(0), 30_000
    shares, values = np.float32(rng.dirichlet([5, 3, 2, 0.5], frames)), rng.normal(3, 1, frames)
    whole = Occupancy(np.arange(frames).repeat(4), np.tile(np.arange(4), frames), shares.ravel(), np.zeros(0))
    unit = chain(Gaussians(np.zeros((4, 1)), np.ones((4, 1))), 9)
    unit = replace(unit, occupancy=np.array([1e5, 1e5, 1e5, 0]))
    model = AcousticModel({"a": unit}, ("<eps>", "a"), {"a": (1,)}, Pipeline(1, delta_order=0))
    rows, pdfs, kept, _ = whole.sampled(model)
    np.testing.assert_allclose(np.bincount(pdfs, kept * values[rows]), values @ shares, rtol=0.03)
    assert (kept[pdfs < 3] == 1).all() and np.bincount(rows[pdfs < 3]).max() == 1
    np.testing.assert_array_equal(kept[pdfs == 3], shares[:, 3])


def test_chosen_rows_are_scored_as_all_rows_are():
    rng = np.random.default_rng(0)
    mixtures, frames = example(rng)[1], rng.normal(size=(90, 2))
    rows, pdfs = rng.integers(90, size=200), rng.integers(3, size=200)
    expected = pdf_log_likelihoods(frames, mixtures)[rows, pdfs]
    np.testing.assert_allclose(member_log_likelihoods(frames, rows, pdfs, mixtures), expected, atol=1e-5)
