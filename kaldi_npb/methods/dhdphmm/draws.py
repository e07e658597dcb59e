"""The conditional distributions that the sampler draws from (Fox, Sudderth, Jordan and Willsky, 2011)."""

import numpy as np
from numpy.random import Generator

from kaldi_npb.arrays import Floats, Ints, normalised, spread
from kaldi_npb.hmm.model import Gaussians
from kaldi_npb.kernels.moments import unpack
from kaldi_npb.methods.nonparametric.gaussian_prior import GaussianPrior, scatter_about

TINY = 1e-100  # stands for a positive weight that has underflowed


def draw_dirichlet(parameters: Floats, rng: Generator) -> Floats:
    """Along the last axis. In logs, since plain Gamma draws with small shapes are all zero."""
    logs = np.full(parameters.shape, -np.inf)
    shapes = parameters[parameters > 0]
    logs[parameters > 0] = np.log(rng.gamma(shapes + 1)) - rng.exponential(size=len(shapes)) / shapes
    return normalised(np.exp(logs - logs.max(axis=-1, keepdims=True)))


def draw_tables(customers: Floats, parameters: Floats, rng: Generator) -> Ints:
    """How many tables serve each dish in a Chinese restaurant franchise. Part of a customer counts as one."""
    served = np.flatnonzero(customers)
    cells, seated = spread(np.ceil(customers.ravel()[served]).astype(int))
    weights = np.maximum(np.broadcast_to(parameters, customers.shape).ravel()[served], TINY)[cells]
    opened = rng.random(len(cells)) * (weights + seated) < weights
    return np.bincount(served[cells[opened]], minlength=customers.size).reshape(customers.shape)


def draw_concentration(
    present: float, customers: Floats, tables: float, prior: tuple[float, float], rng: Generator
) -> float:
    """Equations 14 to 16. `customers` has each restaurant's, and `prior` is a shape and a rate."""
    customers = customers[customers > 0]
    rate = prior[1] - np.log(np.maximum(rng.beta(present + 1, customers), TINY)).sum()
    shape = prior[0] + tables - (rng.random(len(customers)) < customers / (customers + present)).sum()
    return float(rng.gamma(shape) / rate)


def draw_base(
    concentration: float, tables: Floats, prior: tuple[float, float], rng: Generator
) -> tuple[float, Floats]:
    """A weak-limit base distribution's concentration, with its weights summed out, and then its weights."""
    dishes = draw_tables(tables, np.array(concentration / len(tables)), rng).sum()
    concentration = draw_concentration(concentration, tables.sum(keepdims=True), dishes, prior, rng)
    return concentration, np.maximum(draw_dirichlet(concentration / len(tables) + tables, rng), TINY)


def draw_gaussians(moments: Floats, means: Floats, prior: GaussianPrior, rng: Generator) -> Gaussians:
    """Covariances given the present `means`, then new means: the paper's priors are not conjugate."""
    counts, sums, _ = unpack(moments, len(prior.mean))
    scatters, freedom = prior.scatter + scatter_about(moments, means, prior.full), prior.freedom + counts
    noise = rng.standard_normal(means.shape)
    if not prior.full:
        variances = scatters / rng.chisquare(freedom[:, None], means.shape)
        precisions = 1 / prior.covariance + counts[:, None] / variances
        pulls = prior.mean / prior.covariance + sums / variances
        return Gaussians(pulls / precisions + noise / np.sqrt(precisions), variances)

    inverses, broad = _draw_wishart(np.linalg.inv(scatters), freedom, rng), np.linalg.inv(prior.covariance)
    precisions = broad + counts[:, None, None] * inverses
    pulls = (broad @ prior.mean)[:, None] + inverses @ sums[:, :, None]
    means = np.linalg.solve(precisions, pulls + np.linalg.cholesky(precisions) @ noise[:, :, None])
    return Gaussians(means[:, :, 0], np.linalg.inv(inverses))


def _draw_wishart(scales: Floats, freedom: Floats, rng: Generator) -> Floats:
    """Bartlett's decomposition, for all the matrices at once."""
    diagonal = np.arange(scales.shape[1])
    factors = np.tril(rng.standard_normal(scales.shape), -1)
    factors[:, diagonal, diagonal] = np.sqrt(rng.chisquare(freedom[:, None] - diagonal))
    factors = np.linalg.cholesky(scales) @ factors
    return factors @ factors.transpose(0, 2, 1)
