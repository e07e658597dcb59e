from collections import Counter
from itertools import pairwise, product

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from kaldi_npb.kernels.trellis import (
    best_paths,
    forward_backward,
    make_arcs,
    sample_paths,
    segment_log_likelihoods,
)


def draw_case(seed, states, frames, spread):
    rng = np.random.default_rng(seed)
    parts = [rng.random(shape) * (rng.random(shape) < 0.7) for shape in (states, (states, states), states)]
    log_likelihoods = spread * rng.normal(size=(frames, states))
    with np.errstate(divide="ignore"):
        entry, transitions, exit = (np.log(part) for part in parts)
    paths = {
        path: entry[path[0]]
        + sum(transitions[step] for step in pairwise(path))
        + exit[path[-1]]
        + log_likelihoods[np.arange(frames), path].sum()
        for path in product(range(states), repeat=frames)
    }
    return log_likelihoods, make_arcs(*parts), paths


cases = given(st.integers(0, 9999), st.integers(1, 4), st.integers(1, 5), st.sampled_from([1, 1000]))


@cases
def test_posteriors_equal_sum_over_all_paths(seed, states, frames, spread):
    log_likelihoods, arcs, paths = draw_case(seed, states, frames, spread)
    total = logsumexp(list(paths.values()))
    expected, flows = np.zeros((frames, states)), np.zeros((states, states))
    for path, score in paths.items():
        share = np.exp(score - total) if score > -np.inf else 0
        expected[np.arange(frames), path] += share
        for step in pairwise(path):
            flows[step] += share
    twice, bounds = np.vstack([log_likelihoods] * 2), np.array([0, frames, 2 * frames])
    posterior = forward_backward(twice, arcs, bounds)
    np.testing.assert_allclose(posterior.log_likelihoods, [total] * 2)
    np.testing.assert_allclose(segment_log_likelihoods(twice, arcs, bounds), [total] * 2)
    np.testing.assert_allclose(posterior.states, np.vstack([expected] * 2), atol=1e-6)
    np.testing.assert_allclose(posterior.transitions, 2 * flows, atol=1e-8)
    np.testing.assert_allclose([posterior.entries, posterior.exits], 2 * expected[[0, -1]], atol=1e-8)


@cases
def test_viterbi_finds_the_best_of_all_paths(seed, states, frames, spread):
    log_likelihoods, arcs, paths = draw_case(seed, states, frames, spread)
    best = max(paths, key=paths.get)
    found = best_paths(log_likelihoods, arcs, np.array([0, frames]))
    np.testing.assert_allclose(found.log_likelihoods, [paths[best]])
    assert tuple(found.states) == (best if paths[best] > -np.inf else (-1,) * frames)


def test_paths_are_drawn_in_proportion_to_their_posteriors():
    log_likelihoods, arcs, paths = draw_case(1, 3, 3, 1)
    draws, total = 40000, logsumexp(list(paths.values()))
    uniforms = np.random.default_rng(0).random(3 * draws)
    drawn = sample_paths(np.tile(log_likelihoods, (draws, 1)), arcs, 3 * np.arange(draws + 1), uniforms)
    counts = Counter(map(tuple, drawn.states.reshape(-1, 3).tolist()))
    assert len(counts) > 5
    for path, score in paths.items():
        assert abs(counts[path] / draws - np.exp(score - total)) < 0.008


def test_a_ten_minute_silence_has_its_closed_form_likelihood():
    # Two lanes, each far ahead for half of the time: scaled messages would lose the winner.
    frames = 60000
    log_likelihoods = np.full((frames, 2), -80, np.float32)
    log_likelihoods[: frames // 2, 0] = -41
    log_likelihoods[frames // 2 :, 1] = -42
    arcs = make_arcs(np.full(2, 0.5), 0.9 * np.eye(2), np.full(2, 0.1))
    posterior = forward_backward(log_likelihoods, arcs, np.array([0, frames]))
    expected = np.log(0.05) + (frames - 1) * np.log(0.9) - 121 * frames / 2
    np.testing.assert_allclose(posterior.log_likelihoods, [expected])
    np.testing.assert_allclose(posterior.states[:, 0], 1, atol=1e-4)
