"""The prior of a unit's Gaussians, for either kind of covariance."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from kaldi_npb.arrays import Floats
from kaldi_npb.estimate.gaussians import VARIANCE_FLOOR, as_full, fit_gaussians
from kaldi_npb.hmm.model import Gaussians, UnitPrior
from kaldi_npb.kernels.moments import labelled_moments, unpack
from kaldi_npb.methods.options import NonparametricOptions


class GaussianPrior(NamedTuple):
    """Inverse-Wishart covariances, or inverse-Gamma(freedom / 2, scatter / 2) variances, and normal means."""

    mean: Floats  # (dimension,)
    scatter: Floats  # shaped like one covariance
    freedom: float
    mean_frames: float = 1.0  # the weight of `mean` in the conjugate form of the prior

    @property
    def full(self) -> bool:
        return self.scatter.ndim == 2

    @property
    def block(self) -> int:
        """How many dimensions vary together."""
        return len(self.mean) if self.full else 1

    @property
    def covariance(self) -> Floats:
        """The expected one."""
        return self.scatter / (self.freedom - self.block - 1)


def prior_strength(options: NonparametricOptions, dimension: int) -> float:
    """The weight of the covariances' prior. In few dimensions, clusters are far narrower than their union."""
    return options.covariance_prior or max(1.0, dimension / 4)


def empirical_prior(frames: Floats, overall: Gaussians, strength: float, full: bool) -> GaussianPrior:
    """Expects the mean and covariance of `frames`, the latter with the weight of `strength` frames."""
    moments = labelled_moments(frames, np.zeros(len(frames), int), 1, full)
    own = fit_gaussians(moments, np.zeros(1, int), overall, full=full)
    covariance = own.covariances[0] + VARIANCE_FLOOR * (as_full(overall) if full else overall).covariances[0]
    block = frames.shape[1] if full else 1
    strength += block - 1
    return GaussianPrior(own.means[0], strength * covariance, strength + block + 1)


def unit_prior(prior: GaussianPrior, frame_weight: float, weights: float, arcs: float) -> UnitPrior:
    """The same prior for MAP estimates from untempered counts, with these two concentrations."""
    strengths = np.array([prior.mean_frames, prior.freedom - 2 * prior.block, weights, arcs]) / frame_weight
    if strengths[1] <= 0:  # too vague to have an expected covariance
        strengths[1], covariance = prior.freedom / frame_weight, prior.scatter / prior.freedom
    else:
        covariance = prior.covariance
    mean, scatter, weights, arcs = strengths.tolist()
    return UnitPrior(
        mean, scatter, weights, arcs, frame_weight, Gaussians(prior.mean[None], covariance[None])
    )


def scatter_about(moments: Floats, means: Floats, full: bool) -> Floats:
    """Each row's sum of squared deviations from its row of `means`, shaped like the covariances."""
    counts, sums, squares = unpack(moments, means.shape[1])
    half = sums - counts[:, None] * means / 2
    if not full:
        return np.maximum(squares - 2 * means * half, 0)
    cross = means[:, :, None] * half[:, None, :]
    return squares.reshape(cross.shape) - cross - cross.transpose(0, 2, 1)


def conjugate_update(moments: Floats, prior: GaussianPrior) -> tuple[Floats, Floats]:
    """The posterior's mean and scatter for each row of `moments` (Ding and Ou, equations 10 and 13)."""
    counts, sums, _ = unpack(moments, len(prior.mean))
    means = (sums + prior.mean_frames * prior.mean) / (counts + prior.mean_frames)[:, None]
    shifts = means - prior.mean
    squares = shifts[:, :, None] * shifts[:, None, :] if prior.full else shifts**2
    return means, prior.scatter + prior.mean_frames * squares + scatter_about(moments, means, prior.full)


def log_evidence(moments: Floats, prior: GaussianPrior) -> Floats:
    """(rows,) the marginal likelihood of each row's frames under the conjugate form of the prior."""
    counts, dimension = moments[:, 0], len(prior.mean)

    def log_normaliser(scatters: Floats, freedom: Floats) -> Floats:
        volumes = np.linalg.slogdet(scatters)[1] if prior.full else np.log(scatters).sum(axis=1)
        gammas = gammaln((freedom[:, None] - np.arange(prior.block)) / 2).sum(axis=1)
        return gammas * dimension / prior.block - freedom * volumes / 2

    return (
        log_normaliser(conjugate_update(moments, prior)[1], prior.freedom + counts)
        - log_normaliser(prior.scatter[None], np.array([prior.freedom]))
        - dimension / 2 * (np.log1p(counts / prior.mean_frames) + counts * np.log(np.pi))
    )
