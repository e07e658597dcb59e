"""The last two stages of `grow`, against closed forms."""

from types import SimpleNamespace

import numpy as np
import pytest

from kaldi_npb.estimate.ebw import ebw_update
from kaldi_npb.hmm.model import Gaussians
from kaldi_npb.hmm.occupancy import Occupancy
from kaldi_npb.kernels.moments import labelled_moments
from kaldi_npb.stages.mmi import bigram_graph
from kaldi_npb.stages.widening import speaker_variances

START = Gaussians(np.array([[1.0, -2.0]]), np.array([[4.0, 0.25]]))


def moments(rng, count, shift):
    frames = rng.normal(START.means + shift * np.sqrt(START.variances), np.sqrt(START.variances), (count, 2))
    return labelled_moments(frames, np.zeros(count, int), 1)


def test_folds_that_agree_give_the_update_of_extended_baum_welch():
    rng = np.random.default_rng(0)
    balance = moments(rng, 300, 0.2) - moments(rng, 200, -0.2)
    found = ebw_update(START, [balance / 3] * 3, np.array([200.0]))
    prior = 2 * 200 + 10
    count, sums, squares = balance[0, 0] + prior, balance[:, 1:3], balance[:, 3:]
    means = (sums + prior * START.means) / count
    np.testing.assert_allclose(found.means, means)
    np.testing.assert_allclose(
        found.variances, (squares + prior * (START.variances + START.means**2)) / count - means**2
    )
    assert (found.means > START.means).all()


@pytest.mark.parametrize("factors", [[1], [1, 0, 0], [1, -0.5]])
def test_a_gaussian_stays_unless_folds_agree(factors):
    balance = moments(np.random.default_rng(0), 30, 0.5)
    found = ebw_update(START, [factor * balance for factor in factors], np.array([30.0]))
    np.testing.assert_allclose(found.means, START.means, atol=1e-6)
    np.testing.assert_allclose(found.variances, START.variances, atol=1e-6)


def test_the_rival_is_a_witten_bell_bigram():
    model = SimpleNamespace(unit_phones={"a": (1,), "b": (2, 3), "unheard": (4,)})
    graph = bigram_graph(model, np.array([[0.0, 6, 0], [1, 2, 0], [0, 0, 0]]))
    steps, silent, read = np.zeros((7, 7)), graph.phones == 0, graph.phones > 0
    np.add.at(steps, (graph.sources[silent], graph.targets[silent]), np.exp(-graph.costs[silent]))
    following = np.linalg.inv(np.eye(7) - steps)[np.ix_(graph.targets[read], graph.sources[read])]
    alone = np.array([2, 9, 1]) / 12
    expected = np.array([[0, 6, 0], [1, 2, 0], [0, 0, 0]]) + np.outer([1, 2, 1], alone)
    np.testing.assert_allclose(following, expected / [[7], [5], [1]])
    assert graph.phones[read].tolist() == [1, 2, 4]


def test_the_variance_between_speakers_is_found_for_each_pdf_and_dimension():
    rng, spreads, count, length = np.random.default_rng(0), np.array([[2.0, 0], [0, 1]]), 400, 200
    pdfs, speakers = np.tile([0, 1], count * length // 2), np.repeat(np.arange(count), length)
    frames = rng.normal(rng.normal(5, spreads, (count, 2, 2))[speakers, pdfs])
    occupancy = Occupancy(np.arange(len(pdfs)), pdfs, np.ones(len(pdfs)), None)
    shard = SimpleNamespace(
        frames=frames,
        speakers=np.arange(count),
        bounds=length * np.arange(count + 1),
        occupancy=lambda model: occupancy,
    )
    job = SimpleNamespace(total=lambda function, model: function(shard, model))
    np.testing.assert_allclose(speaker_variances(job, SimpleNamespace(pdfs=2)), spreads**2, 0.2, 0.03)
