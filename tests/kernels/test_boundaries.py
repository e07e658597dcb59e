"""The kernels of boundary refinement and of long recordings, against sums over every path."""

from itertools import pairwise, product

import numpy as np
from scipy.stats import norm

from kaldi_npb.kernels.anchors import match_phones
from kaldi_npb.kernels.boundaries import place_posteriors, segment_scores
from kaldi_npb.kernels.open_chain import chain_posteriors


def test_a_segment_scores_each_part_on_its_share_of_the_frames():
    rng = np.random.default_rng(0)
    frames, means, variances = rng.normal(size=(12, 2)), rng.normal(size=(4, 2)), rng.uniform(1, 2, (4, 2))
    places, pdfs = np.array([[0, 1, 2], [2, 5, 7], [9, 10, 12]]), np.array([[0, 1, 2, 3], [2, 2, 0, 1]])
    scores = segment_scores(frames.astype(np.float32), places, pdfs, means, variances)
    for segment, first, last in product(range(2), range(3), range(3)):
        # With each frame four times over, every part is a whole number of rows.
        rows = frames[places[segment, first] : places[segment + 1, last]].repeat(4, axis=0)
        own = pdfs[segment].repeat(len(rows) // 4)
        expected = (norm.logpdf(rows, means[own], np.sqrt(variances[own])) + np.log(2 * np.pi) / 2).sum() / 4
        assert np.isclose(scores[segment, first, last], expected if len(rows) else -np.inf)


def test_the_posteriors_of_places_are_sums_over_all_paths():
    scores = np.random.default_rng(0).normal(size=(4, 3, 3)) - 1000
    scores[1, 2, :2] = scores[2, :, 0] = -np.inf
    expected = np.zeros((5, 3))
    for path in product(range(3), repeat=5):
        expected[range(5), path] += np.exp(scores[range(4), path[:-1], path[1:]].sum() + 4000)
    np.testing.assert_allclose(place_posteriors(scores), expected / expected[0].sum(), atol=1e-7)


def test_the_posteriors_of_an_open_chain_are_sums_over_all_paths():
    rng = np.random.default_rng(0)
    likelihoods, pdfs, moves = rng.random((5, 3)), rng.integers(3, size=12), rng.dirichlet([1, 1, 1], 12)
    expected = np.zeros((5, 12))
    for steps in product(range(3), repeat=5):
        states = np.cumsum([0, *steps])
        weight = moves[states[:-1], steps].prod() * likelihoods[range(5), pdfs[states[1:]]].prod()
        expected[range(5), states[1:]] += weight
    expected /= expected[0].sum()
    posteriors, places = chain_posteriors(likelihoods, pdfs, moves)
    np.testing.assert_allclose(posteriors, expected @ np.eye(3)[pdfs], atol=1e-6)
    np.testing.assert_allclose(places, expected @ np.arange(12), atol=1e-5)


def test_a_match_passes_over_unwritten_sound_and_unspoken_text_wider_than_its_band():
    rng = np.random.default_rng(0)
    written = rng.integers(20, size=3000)
    heard = np.concatenate([written[:300], rng.integers(20, size=200), written[2300:]]).repeat(2)
    odds = np.where(np.eye(20, dtype=bool)[heard], 1.5, -2).astype(np.float32)
    found, _ = match_phones(odds, written, np.array([200, 800, 1400, 2000]), 15.0)
    assert found[:, 1].tolist() == [0, 1, 0, 0]
    assert np.abs(found[[0, 2, 3], 0] - [100, 2500, 2800]).max() <= 1
    assert all(before <= after for before, after in pairwise(found[:, 0]))
