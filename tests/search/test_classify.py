import itertools
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from kaldi_npb.estimate.shapes import chain
from kaldi_npb.hmm.model import Gaussians, Unit
from kaldi_npb.hmm.tree import Position, Question
from kaldi_npb.kaldi.lang.directory import word_lang
from kaldi_npb.search.classify import WordClassifier, classify_segments, segment_scores
from tests.search.enumeration import random_model, row_scores

LANG = word_lang(["high", "low"])


def chains(means, states, **counts):
    """A model of silence, "high" and "low"."""
    units = {
        name: chain(Gaussians(np.full((size, 2), float(mean)), np.ones((size, 2))), 2 * size)
        for name, mean, size in zip(LANG.units, means, states, strict=True)
    }
    return replace(random_model(np.random.default_rng(0), phones=LANG.phones), units=units, **counts)


@pytest.mark.parametrize("seed", range(5))
def test_a_segments_score_is_its_prior_times_the_sum_over_all_paths(seed):
    rng = np.random.default_rng(seed)
    model = replace(random_model(rng), unit_counts={"SIL": 5, "a": 2, "b": 1})
    frames = rng.normal(0, 3, (4, 2)).astype(np.float32)
    for found, (name, unit) in zip(segment_scores(model, [frames])[0], model.units.items(), strict=True):
        paths = np.array(list(itertools.product(range(unit.states), repeat=4)))
        chances = unit.transitions[paths[:, :-1], paths[:, 1:]].prod(axis=1)
        chances *= unit.entry[paths[:, 0]] * unit.exit[paths[:, -1]] * model.unit_counts[name] / 8
        heard = row_scores(unit, frames)[np.arange(4), paths].sum(axis=1)
        assert found == pytest.approx(logsumexp(heard, b=chances), abs=1e-3)


def test_a_state_with_a_tree_mixes_its_pdfs_by_their_use():
    pool = Gaussians(np.array([[1.0, 1], [-1, -1]]), np.ones((2, 2)))
    tree = Question(Position.LEFT, frozenset({1}), 0, 1)
    unit = Unit(
        np.ones(1), np.full((1, 1), 0.5), np.full(1, 0.5), np.eye(2), pool, np.array([30.0, 10]), tree
    )
    model, frames = chains([0] * 3, [1] * 3).with_units({"high": unit}), np.array([[-0.5, 0]], np.float32)
    expected = logsumexp(row_scores(unit, frames)[0], b=[0.75, 0.25]) + np.log(0.5 / 3)
    assert segment_scores(model, [frames])[0, 1] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("common", ["high", "low"])
def test_the_prior_decides_between_equal_models(common):
    counts = {"high": 1, "low": 1, common: 9}
    model = chains([20, 0, 0], [3] * 3, word_counts=counts, unit_counts=counts)
    frames = np.zeros((9, 2), np.float32)
    assert WordClassifier(model, LANG)([frames]) == classify_segments(model, [frames]) == [common]


@pytest.mark.parametrize("length", [1, 6])
def test_too_few_frames_for_any_word_still_get_the_right_one(length):
    model = chains([20, 3, -3], [3, 9, 9])
    parts = [np.full((length, 2), value, np.float32) for value in (3, -3)]
    assert WordClassifier(model, LANG)(parts) == classify_segments(model, parts) == ["high", "low"]


def test_a_length_that_no_path_has_gets_the_commonest_class():
    counts = {"high": 1, "low": 2}
    model = chains([0] * 3, [1] * 3, word_counts=counts, unit_counts=counts)
    rigid = {n: replace(u, transitions=np.zeros((1, 1)), exit=np.ones(1)) for n, u in model.units.items()}
    model, frames = model.with_units(rigid), np.zeros((7, 2), np.float32)
    assert WordClassifier(model, LANG)([frames]) == classify_segments(model, [frames]) == ["low"]


def test_a_strong_prior_outweighs_a_few_nats_of_the_frames():
    model = chains([20, 0, 1], [3] * 3, word_counts={"high": 99, "low": 0})
    frames = np.ones((30, 2), np.float32)  # 30 nats for low, against 4.6 of the prior for high
    assert WordClassifier(model, LANG)([frames, np.tile(frames, (5, 1))]) == ["high", "low"]
