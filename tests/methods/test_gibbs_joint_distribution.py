"""Geweke's test: Gibbs steps on data drawn from the present sample must leave the prior as it is."""

import numpy as np
import pytest
from scipy.stats import invwishart

from kaldi_npb.arrays import normalised, starts_of
from kaldi_npb.estimate.gaussians import as_full
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.hmm.model import Gaussians
from kaldi_npb.methods.dhdphmm import sampler
from kaldi_npb.methods.dhdphmm.sampler import Chain, Prior, Sample, Upper
from kaldi_npb.methods.nonparametric.gaussian_prior import GaussianPrior
from kaldi_npb.methods.nonparametric.layout import make_layout
from kaldi_npb.methods.nonparametric.slot_stats import count

SLOTS, MEMBERS, SEQUENCES, FIXED_LENGTH = 3, 2, 2, 4
BATCHES = 20  # whose means give the standard error, since a chain's draws are correlated


def prior_of(shared, full, bayesian_exits):
    scatter = np.array([[9.0, 3], [3, 6]])
    return Prior(
        make_layout("ergodic", SLOTS, MEMBERS, shared, SLOTS),
        GaussianPrior(np.array([1.0, -1]), scatter if full else np.diag(scatter), freedom=10),
        bayesian_exits,
        state_concentrations=(6, 2),
        mixture_concentrations=(6, 3),
        stickiness=(2, 3),
        exits=(4, 8),
        negligible=0,
    )


def from_prior(prior, rng):
    """Equations 6 and 9 to 11, with none of the sampler's code."""
    layout, base = prior.layout, prior.gaussians
    gamma, alpha = rng.gamma(prior.state_concentrations[0], 1 / prior.state_concentrations[1], 2)
    tau, sigma = rng.gamma(prior.mixture_concentrations[0], 1 / prior.mixture_concentrations[1], 2)
    beta, rho = rng.dirichlet([gamma / SLOTS] * SLOTS) + 1e-50, rng.beta(*prior.stickiness)
    xi = rng.dirichlet([tau / MEMBERS] * MEMBERS) + 1e-50 if layout.shared else np.full(MEMBERS, 1 / MEMBERS)
    moves = np.array([rng.dirichlet(alpha * ((1 - rho) * beta + rho * own)) for own in np.eye(SLOTS)])
    exit = rng.beta(*prior.exits, SLOTS) * prior.bayesian_exits
    weights = np.zeros((SLOTS, layout.pool))
    np.put_along_axis(weights, layout.gaussians, rng.dirichlet(sigma * xi, SLOTS), axis=1)
    if base.full:
        covariances = invwishart.rvs(base.freedom, base.scatter, layout.pool, rng)
        spread = base.scatter / (base.freedom - 3)
    else:
        covariances = base.scatter / rng.chisquare(base.freedom, (layout.pool, 2))
        spread = np.diag(base.scatter) / (base.freedom - 2)
    pool = Gaussians(rng.multivariate_normal(base.mean, spread, layout.pool), covariances)
    arcs = rng.dirichlet(alpha * beta), moves * (1 - exit[:, None]), exit if exit.any() else exit + 1
    sample = Sample(np.arange(SLOTS), *arcs, weights, np.arange(layout.pool), pool)
    return Upper(gamma, beta, alpha, rho, tau, xi, sigma), sample


def choose(weights, rng):
    totals = weights.cumsum(axis=-1)
    return (totals < rng.random((*totals.shape[:-1], 1)) * totals[..., -1:]).sum(axis=-1)


def from_sample(sample, prior, rng):
    """Sequences, and the counts of the states and Gaussians that made them."""
    paths = [[choose(sample.entry, rng)] for _ in range(SEQUENCES)]
    for path in paths:
        while rng.random() > sample.exit[path[-1]] if prior.bayesian_exits else len(path) < FIXED_LENGTH:
            path.append(choose(sample.transitions[path[-1]], rng))
    states = np.concatenate(paths)
    chosen = choose(sample.weights[states], rng)
    pool = as_full(sample.gaussians.take(chosen))
    noise = np.linalg.cholesky(pool.covariances) @ rng.standard_normal((len(states), 2, 1))
    frames = (pool.means + noise[:, :, 0]).astype(np.float32)
    segments = Segments(frames, starts_of(list(map(len, paths))), np.zeros(SEQUENCES, int))
    members = sample.places[chosen] % MEMBERS
    return segments, count(segments, sample.slots[states], members, prior.layout, prior.gaussians.full)


def statistics(upper, sample, stats):
    """Of parameters, of assignments, and of how well the two and the frames agree."""
    moves, frames = stats.arcs[np.ix_(sample.slots, sample.slots)], stats.members.sum()
    moments, pool = stats.moments[sample.places], as_full(sample.gaussians)
    shares = moments[:, 0] / frames
    return {
        "gamma": upper.state_concentration,
        "alpha": upper.arc_concentration,
        "rho": upper.stickiness,
        "sigma": upper.mixture_concentration,
        "beta": upper.state_weights.max(),
        "xi": upper.pool_weights.max(),
        "beta of the states used": upper.state_weights @ stats.members.sum(axis=1) / frames,
        "entry": sample.entry @ stats.arcs[-1, sample.slots],
        "arcs taken": (moves * normalised(sample.transitions)).sum() / frames,
        "exits taken": sample.exit @ stats.arcs[sample.slots, -1],
        "self-loops": moves.trace() / frames,
        "weights": sample.weights.max(axis=1).mean(),
        "states": stats.members.any(axis=1).sum(),
        "gaussians": np.count_nonzero(shares),
        "frames": np.log(frames),
        "mean": shares @ pool.means[:, 0],
        "spread of the means": shares @ (pool.means[:, 1] + 1) ** 2,
        "variance": shares @ np.log(pool.variances[:, 0]),
        "covariance": shares @ pool.covariances[:, 0, 1],
        "residual": np.abs(moments[:, 1] - moments[:, 0] * pool.means[:, 0]).sum() / frames,
    }


def deviations(prior, draws):
    """For each statistic, the chain's mean less the prior's, in standard errors."""
    rng, independent, chained = np.random.default_rng(0), [], []
    for _ in range(draws):
        upper, sample = from_prior(prior, rng)
        independent.append(statistics(upper, sample, from_sample(sample, prior, rng)[1]))
    for _ in range(draws):
        segments, stats = from_sample(sample, prior, rng)
        means = np.zeros((prior.layout.pool, 2))
        means[sample.places] = sample.gaussians.means
        upper, stats, _, (sample, _) = sampler.sweep(Chain(upper, stats, means), segments, prior, 1.0, rng)
        chained.append(statistics(upper, sample, stats))
    first, second = (
        np.array([list(row.values()) for row in rows]).reshape(BATCHES, draws // BATCHES, -1).mean(axis=1)
        for rows in (independent, chained)
    )
    errors = np.sqrt((first.var(axis=0, ddof=1) + second.var(axis=0, ddof=1)) / BATCHES) + 1e-9
    return dict(zip(chained[0], (second - first).mean(axis=0) / errors, strict=True))


@pytest.mark.parametrize(("shared", "full", "bayesian_exits"), [(True, False, True), (False, True, False)])
def test_the_sweep_that_training_runs_keeps_the_joint_distribution(shared, full, bayesian_exits):
    found = deviations(prior_of(shared, full, bayesian_exits), 1200)
    assert not {name: deviation for name, deviation in found.items() if abs(deviation) > 3.5}


@pytest.mark.parametrize(
    ("name", "broken"),
    [
        ("draw_tables", lambda draw: lambda customers, *_: customers.astype(int)),
        ("draw_gaussians", lambda draw: lambda moments, *rest: draw(0 * moments, *rest)),
        ("sample_gaussians", lambda draw: lambda frames, *rest: draw(0 * frames, *rest)),
    ],
)
def test_a_sweep_with_one_wrong_draw_does_not(monkeypatch, name, broken):
    monkeypatch.setattr(sampler, name, broken(getattr(sampler, name)))
    assert max(map(abs, deviations(prior_of(True, False, True), 400).values())) > 3.5
