from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import t as student

from egs.synthetic.sources import draw, five_states, four_states, has_structure_of
from kaldi_npb.arrays import starts_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.methods.nonparametric.slot_stats import first_layout
from kaldi_npb.methods.options import VariationalOptions
from kaldi_npb.methods.variational import expected_sticks, fit_posterior

ERGODIC = VariationalOptions(structure="ergodic", max_states=20, frame_weight=1, branch_weight=1)
AS_PRINTED = replace(ERGODIC, merge_every=0, exits="ml", gaussian_prior="paper")


def test_five_states_are_found_from_twenty():
    found = 0
    for seed in range(10):
        rng = np.random.default_rng(seed)
        segments = draw(five_states(), 50, rng, longest=20)[0]
        assert len(first_layout(segments, ERGODIC, shared=False).starting) == 20
        learned = fit_posterior(segments, ERGODIC, rng)
        found += learned.findings["states_in_use"] == 5 and has_structure_of(learned.unit, five_states())
    assert found >= 9


@pytest.mark.parametrize(
    "options",
    [AS_PRINTED, ERGODIC, VariationalOptions(shortest_path=3, concentration=4)]
    + [VariationalOptions(structure=name) for name in ("lr-strict", "lr-first", "lr-loops")],
)
@pytest.mark.parametrize("seed", [0, 1])
def test_the_bound_never_falls(options, seed):
    rng = np.random.default_rng(seed)
    segments = draw(four_states(0.8), 60, rng)[0]
    bounds = fit_posterior(segments, replace(options, updates=40, branch_weight=1), rng).findings[
        "lower_bounds"
    ]
    assert np.diff(bounds).min() > -1e-5
    assert bounds[-1] > bounds[0] + 0.05


def test_with_one_gaussian_the_bound_is_the_marginal_likelihood():
    frames = np.random.default_rng(0).normal(2, 3, (12, 1)).astype(np.float32)
    segments = Segments(frames, starts_of([5, 7]), np.zeros(2, int))
    options = replace(AS_PRINTED, max_states=1, max_gaussians=1, updates=2)
    bound = 12 * fit_posterior(segments, options, np.random.default_rng(0)).findings["lower_bounds"][-1]

    # Taking a uniform first break n times in n has probability 1 / (n + 1): 2 entries, 10 loops, 12 frames.
    evidence = -np.log(3 * 11 * 13)
    mean, weight, freedom, scatter = 0, 1, 1, 0.01
    for frame in frames[:, 0].astype(float):
        evidence += student.logpdf(frame, freedom, mean, np.sqrt(scatter / freedom * (1 + 1 / weight)))
        scatter += weight / (weight + 1) * (frame - mean) ** 2
        mean, weight, freedom = (weight * mean + frame) / (weight + 1), weight + 1, freedom + 1
    assert bound == pytest.approx(evidence, abs=1e-3)


def test_expected_log_weights_are_those_of_sticks_broken_at_random():
    breaks = np.random.default_rng(0).beta([5, 1, 3], [4.5, 4.5, 2.5], (100_000, 3))
    weights = breaks * np.cumprod(1 - breaks, axis=1) / (1 - breaks)
    found = expected_sticks(np.array([[4.0, 0, 2]]), concentration=2.5)[0][0]
    assert found == pytest.approx(np.log(weights).mean(axis=0), abs=0.02)
