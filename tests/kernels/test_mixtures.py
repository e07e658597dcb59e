import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp
from scipy.stats import multivariate_normal

from kaldi_npb.kernels.mixtures import (
    make_mixtures,
    member_log_likelihoods,
    member_moments,
    pdf_log_likelihoods,
    sample_gaussians,
)
from kaldi_npb.kernels.moments import labelled_moments, natural_parameters, unpack


def draw_case(seed, frames, gaussians, full, dimension=3, pdfs=4):
    """Frames, mixtures, and by scipy the log joint density (frames, pdfs, gaussians)."""
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(frames, dimension)).astype(np.float32)
    means = rng.normal(size=(gaussians, dimension))
    roots = rng.normal(size=(gaussians, dimension, dimension))
    matrices = roots @ roots.transpose(0, 2, 1) + 0.3 * np.eye(dimension)
    covariances = matrices if full else np.diagonal(matrices, axis1=1, axis2=2)
    weights = rng.random((pdfs, gaussians)) * (rng.random((pdfs, gaussians)) < rng.random())
    weights[np.arange(pdfs), rng.integers(gaussians, size=pdfs)] += 0.1
    weights /= weights.sum(axis=1, keepdims=True)
    densities = [
        multivariate_normal(m, c).logpdf(x).reshape(-1) for m, c in zip(means, covariances, strict=True)
    ]
    with np.errstate(divide="ignore"):
        joint = np.transpose(densities)[:, None, :] + np.log(weights)
    return x, make_mixtures(natural_parameters(means, covariances), weights), weights, joint


cases = given(
    st.integers(0, 999), st.integers(1, 700), st.integers(1, 19), st.booleans(), st.sampled_from([3, 8, 13])
)


@cases
def test_log_likelihoods_equal_scipys(seed, frames, gaussians, full, dimension):
    x, mixtures, _, joint = draw_case(seed, frames, gaussians, full, dimension)
    np.testing.assert_allclose(
        pdf_log_likelihoods(x, mixtures), logsumexp(joint, axis=2), rtol=1e-5, atol=1e-4
    )


@cases
def test_moments_equal_posterior_weighted_sums(seed, frames, gaussians, full, dimension):
    x, mixtures, weights, joint = draw_case(seed, frames, gaussians, full, dimension)
    rng = np.random.default_rng(seed)
    pdfs, mass, rows = rng.integers(2, size=frames), rng.random(frames), rng.permutation(frames)
    moments, log_likelihoods = member_moments(x, rows, pdfs, mass, mixtures)
    expected = logsumexp(joint[rows, pdfs], axis=1)
    shares = np.zeros(joint.shape)
    shares[rows, pdfs] = np.exp(joint[rows, pdfs] - expected[:, None]) * mass[:, None]
    shares = shares[:, weights > 0]
    counts, sums, squares = unpack(moments, dimension)
    np.testing.assert_allclose(log_likelihoods, expected, rtol=1e-5, atol=1e-4)
    np.testing.assert_array_equal(member_log_likelihoods(x, rows, pdfs, mixtures), log_likelihoods)
    np.testing.assert_allclose(counts, shares.sum(axis=0), atol=2e-3)
    np.testing.assert_allclose(sums, shares.T @ x, atol=2e-3)
    pattern = "tm,ti,tj->mij" if full else "tm,ti,ti->mi"
    np.testing.assert_allclose(squares, np.einsum(pattern, shares, x, x), atol=2e-3)


def test_a_pdf_far_below_the_best_keeps_its_exact_likelihood():
    parameters = natural_parameters(np.array([[0.0], [100.0]]), np.ones((2, 1)))
    mixtures = make_mixtures(parameters, np.array([[0.5, 0.5], [0, 1]]))
    expected = np.array([np.log(0.5), -5000]) - 0.5 * np.log(2 * np.pi)
    np.testing.assert_allclose(pdf_log_likelihoods(np.zeros((1, 1)), mixtures)[0], expected, rtol=1e-6)


def test_gaussians_are_drawn_in_proportion_to_their_posteriors():
    x, mixtures, _, joint = draw_case(3, 1, 7, False)
    draws = 5000
    drawn = sample_gaussians(np.repeat(x, draws, 0), np.ones(draws, int), mixtures, np.arange(draws) / draws)
    expected = np.exp(joint[0, 1] - logsumexp(joint[0, 1]))
    np.testing.assert_allclose(np.bincount(drawn, minlength=7) / draws, expected, atol=1e-3)


def test_labelled_moments_leave_out_negative_labels():
    x = np.array([[1.0, 2], [3, 4], [5, 6]])
    np.testing.assert_equal(labelled_moments(x, np.array([1, -1, 1]), 2), [[0] * 5, [2, 6, 8, 26, 40]])
    np.testing.assert_equal(labelled_moments(x, np.array([0, -1, 0]), 1, True), [[2, 6, 8, 26, 32, 40]])
