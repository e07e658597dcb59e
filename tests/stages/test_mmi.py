"""MMI, against closed forms and enumerated paths."""

from itertools import product

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.stats import norm

from kaldi_npb.arrays import normalised
from kaldi_npb.estimate.ebw import ebw_update
from kaldi_npb.hmm.model import Gaussians
from kaldi_npb.kernels.lanes import LANES
from kaldi_npb.kernels.mixtures import make_mixtures
from kaldi_npb.kernels.moments import labelled_moments, natural_parameters
from kaldi_npb.stages.mmi import denominator_graph, denominator_posteriors

START = Gaussians(np.array([[1.0, -2.0]]), np.array([[4.0, 0.25]]))


def moments(rng, count, shift):
    frames = rng.normal(START.means + shift * np.sqrt(START.variances), np.sqrt(START.variances), (count, 2))
    return labelled_moments(frames, np.zeros(count, int), 1)


def test_folds_that_agree_give_the_update_of_extended_baum_welch():
    rng = np.random.default_rng(0)
    balance = moments(rng, 300, 0.2) - moments(rng, 200, -0.2)
    found = ebw_update(START, np.array([balance / 3] * 3), np.array([200.0]))
    prior = 2 * 200 + 10
    count, sums, squares = balance[0, 0] + prior, balance[:, 1:3], balance[:, 3:]
    means = (sums + prior * START.means) / count
    np.testing.assert_allclose(found.means, means)
    np.testing.assert_allclose(
        found.variances, (squares + prior * (START.variances + START.means**2)) / count - means**2
    )
    assert (found.means > START.means).all()


def test_two_steps_go_twice_as_far_in_means_and_log_variances():
    folds = np.array([moments(np.random.default_rng(0), 50, 0.3)] * 3)
    one, two = (ebw_update(START, folds, np.array([100.0]), steps=steps) for steps in (1, 2))
    np.testing.assert_allclose(two.means - one.means, one.means - START.means)
    np.testing.assert_allclose(two.variances / one.variances, one.variances / START.variances)
    assert (one.variances != START.variances).all()


@pytest.mark.parametrize("factors", [[1], [1, 0, 0], [1, -0.5]])
def test_a_gaussian_stays_unless_folds_agree(factors):
    balance = moments(np.random.default_rng(0), 30, 0.5)
    found = ebw_update(START, np.multiply.outer(factors, balance), np.array([30.0]))
    np.testing.assert_allclose(found.means, START.means, atol=1e-6)
    np.testing.assert_allclose(found.variances, START.variances, atol=1e-6)


def test_full_covariances_move_as_their_diagonals_do_and_keep_their_correlations():
    frames, labels = np.random.default_rng(0).normal(1, 2, (90, 2)), np.zeros(90, int)
    full = Gaussians(START.means, np.array([[[4.0, 0.6], [0.6, 0.25]]]))
    plain, found = (
        ebw_update(pool, np.array([labelled_moments(frames, labels, 1, pool.full)] * 2), np.array([50.0]))
        for pool in (START, full)
    )
    np.testing.assert_allclose(found.means, plain.means)
    np.testing.assert_allclose(found.variances, plain.variances)
    assert found.covariances[0, 0, 1] / np.sqrt(found.variances.prod()) == pytest.approx(0.6)


def test_the_denominator_graph_is_the_bigram_with_kaldis_scale_on_self_loops():
    graph = denominator_graph(csr_array(np.array([[7.0, 1, 1], [0, 0, 3], [2, 0, 5]])))
    weights = csr_array((graph.weights, graph.targets, graph.first)).toarray()
    staying = np.array([7.5 / 10, 0.5 / 4, 5.5 / 8])
    forward = np.array([[0, 1 / 3, 1 / 3], [0, 0, 3 / 4], [2 / 3, 0, 0]]) * (1 - staying[:, None]) ** 0.1
    np.testing.assert_allclose(weights, forward + np.diag(staying**0.1), 1e-6)


def test_a_weak_denominator_flattens_the_bigram_and_charges_each_move():
    counts = csr_array(np.array([[7.0, 1024, 1], [0, 4, 0], [2, 0, 5]]))  # the second pdf is never left
    plain, weak = (
        csr_array((graph.weights, graph.targets, graph.first)).toarray()
        for graph in (denominator_graph(counts), denominator_graph(counts, weak=True))
    )
    leaving = 0.6 * (1 - np.array([7.5 / 1033, 4.5 / 5, 5.5 / 8])) ** 0.1
    moves = np.array([[0, 8 / 9, 1 / 9], [0, 0, 0], [1, 0, 0]]) * leaving[:, None]
    np.testing.assert_allclose(weak, moves + np.diag(np.diag(plain)), 1e-6)


@pytest.mark.parametrize(("length", "hold"), [(5, 1), (3, 2)])
def test_the_denominators_posteriors_are_sums_over_every_path(length, hold):
    rng, steps, means = np.random.default_rng(0), length * hold, np.array([[-1.0], [0], [2]])
    graph = denominator_graph(csr_array(rng.integers(0, 4, (3, 3)) * 1.0))._replace(leak=0.05)
    frames = rng.normal(0, 2, (length * LANES, 1))
    mixtures = make_mixtures(natural_parameters(means, np.ones((3, 1))), np.eye(3))
    found = denominator_posteriors(graph, mixtures, frames, 0.5, hold).toarray()

    arcs = csr_array((graph.weights, graph.targets, graph.first)).toarray() + 0.05 * graph.initial
    paths = np.array(list(product(range(3), repeat=steps)))
    priors = graph.initial[paths[:, 0]] * arcs[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    for own, posteriors in zip(frames.reshape(-1, length), found.reshape(-1, length, 3), strict=True):
        weights = priors * (norm.pdf(own.repeat(hold), means[paths, 0]) ** 0.5).prod(axis=1)
        expected = (
            np.tensordot(weights / weights.sum(), np.eye(3)[paths], 1).reshape(length, hold, 3).mean(axis=1)
        )
        expected *= expected >= 0.01
        np.testing.assert_allclose(posteriors, normalised(expected), atol=1e-4)
