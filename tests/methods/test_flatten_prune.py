"""Flattening, pruning and the imbalance statistic, against enumerated paths and known sources."""

import itertools
import json

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.shapes import chain
from kaldi_npb.hmm.checks import unit_problem
from kaldi_npb.hmm.model import Gaussians, Unit
from kaldi_npb.hmm.scoring import state_log_likelihoods, unit_arcs
from kaldi_npb.hmm.store import load_model
from kaldi_npb.kernels.trellis import segment_log_likelihoods
from kaldi_npb.methods.flatten_prune import (
    THRESHOLDS,
    fit_unit,
    flatten,
    prune,
    ratio_moments,
    search_threshold,
    with_equal_arcs,
)
from kaldi_npb.methods.options import FlattenPruneOptions
from tests.search.enumeration import random_unit, row_scores
from tests.speech import error_of


def sum_over_paths(unit, frames):
    emitted, total = np.exp(row_scores(unit, frames)), 0
    for path in itertools.product(range(unit.states), repeat=len(frames)):
        arcs = unit.entry[path[0]] * unit.transitions[path[:-1], path[1:]].prod() * unit.exit[path[-1]]
        total += arcs * emitted[range(len(frames)), path].prod()
    return np.log(total)


@pytest.mark.parametrize("seed", range(12))
def test_flattening_with_arcs_weighted_by_the_mixture_weights_keeps_every_likelihood(seed):
    rng = np.random.default_rng(seed)
    unit, frames = random_unit(rng, trees=False), rng.normal(0, 3, (12, 2)).astype(np.float32)
    flat, bounds = flatten(unit), np.array([0, 3, 7, 12])
    assert unit_problem(flat, 2) is None
    assert flat.states == len(flat.gaussians) == np.count_nonzero(unit.weights)
    found = segment_log_likelihoods(state_log_likelihoods(flat, frames), unit_arcs(flat), bounds)
    assert_allclose(found, [sum_over_paths(unit, part) for part in np.split(frames, bounds[1:-1])], atol=1e-3)


def forked():
    """State 0 leads to 1, whose self-loop is rare, or seldom to 2."""
    transitions = np.array([[0.6, 0.36, 0.04], [0, 0.02, 0], [0, 0, 0.5]])
    pool = Gaussians(np.arange(3.0)[:, None], np.ones((3, 1)))
    return Unit(np.eye(3)[0], transitions, np.array([0, 0.98, 0.5]), np.eye(3), pool, np.ones(3))


def test_training_starts_from_equal_arcs():
    unit = with_equal_arcs(forked())
    assert_allclose(unit.transitions, [[1 / 3] * 3, [0, 0.5, 0], [0, 0, 0.5]])
    assert_allclose(unit.exit, [0, 0.5, 0.5])


@pytest.mark.parametrize("threshold", [0.04, 0.3, 1])
def test_pruning_drops_rare_arcs_but_keeps_self_loops_and_a_path(threshold):
    unit = prune(forked(), threshold)
    assert_allclose(unit.transitions, [[0.6 / 0.96, 0.36 / 0.96], [0, 0.02]])
    assert unit.gaussians.means.ravel().tolist() == [0, 1]
    assert prune(forked(), 0.039).states == 3


def test_the_search_takes_the_last_threshold_before_the_error_rises():
    errors = dict(zip(THRESHOLDS, [5, 4, 4, 6], strict=False))
    assert search_threshold(errors.__getitem__) == (THRESHOLDS[2], 4)


def test_the_statistic_compares_each_arc_taken_with_its_rival():
    unit = chain(Gaussians(np.array([[0.0], [6.0]]), np.ones((2, 1))), 10)
    frames = np.array([[0.1], [-0.3], [0.4], [6.2], [5.9]], np.float32)
    gaps = (norm.logpdf(frames, 0) - norm.logpdf(frames, 6)).ravel()
    alphas, betas = np.log([0.2 / 0.8, 0.2 / 0.8, 0.8 / 0.2]), gaps[1:4] * [1, 1, -1]
    found = ratio_moments(unit, Segments(frames, np.array([0, 5]), np.zeros(1, int)))
    assert_allclose(found, [[3, each.sum(), each @ each] for each in (alphas, betas)], rtol=1e-4)


def test_two_tracks_that_a_mixture_would_cross_are_kept_apart():
    rng = np.random.default_rng(0)
    means = np.concatenate([np.repeat([-10, 10], 8) + rng.choice([-3, 3]) for _ in range(80)])
    frames = rng.normal(means[:, None], 1, (len(means), 3)).astype(np.float32)
    options = FlattenPruneOptions(states=2, gaussians=2, feedback=1)
    unit = fit_unit(Segments(frames, np.arange(81) * 16, np.arange(80)), options, rng)
    order = np.argsort(unit.gaussians.means[:, 0])
    assert_allclose(unit.gaussians.means[order, 0], [-13, -7, 7, 13], atol=0.3)
    assert_allclose(unit.transitions[np.ix_(order, order)] > 0, np.eye(4) + np.eye(4, k=2))


def test_it_trains_with_feedback_and_reports_its_findings(run, spoken, held_out, tmp_path):
    options = ("--lang", spoken.lexicon, "--method", "flatten-prune", "--gaussians", 2, "--feedback", 1)
    result = run("train", spoken.data, exp := tmp_path / "exp", *options)
    assert error_of(run("decode", exp, held_out.data, tmp_path / "out").stdout) < 5
    units, found = load_model(exp).units, json.loads((exp / "training.json").read_text())["findings"]
    found = found["flatten-prune"]
    assert all(unit.states == len(unit.gaussians) for unit in units.values())
    assert found["shortest_paths"] == {name: unit.shortest_path for name, unit in units.items()}
    assert "Shortest paths" in result.output
    assert len(found["trials"]) == 2
    assert found["imbalance"]["emissions"] > 10 * found["imbalance"]["transitions"] > 0
