"""The update of Gaussians from their moments, with MAP smoothing."""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.hmm.model import Gaussians
from kaldi_npb.kernels.moments import labelled_moments, unpack

VARIANCE_FLOOR = 0.005  # as a share of the variance of all data


class Smoothing(NamedTuple):
    """The strength, in frames, with which each Gaussian is drawn towards what its pdf has in common."""

    means: float = 0.0
    variances: float = 2.0


PLAIN = Smoothing()


def overall_gaussian(moments: Floats, dimension: int) -> Gaussians:
    """One diagonal Gaussian for the sum of `moments`. A column that never changes gets a variance of one."""
    counts, sums, squares = unpack(moments.sum(axis=0, keepdims=True), dimension)
    means = sums / max(counts[0], 1)
    variances = Gaussians(means, squares).variances / max(counts[0], 1) - means**2
    return Gaussians(means, np.where(variances > 1e-10 + 1e-6 * means**2, variances, 1 + 1e-2 * means**2))


def gaussian_of(frames: Floats) -> Gaussians:
    return overall_gaussian(labelled_moments(frames, np.zeros(len(frames), int), 1), frames.shape[1])


def as_full(gaussians: Gaussians) -> Gaussians:
    if gaussians.full:
        return gaussians
    return Gaussians(gaussians.means, gaussians.covariances[:, :, None] * np.eye(gaussians.means.shape[1]))


def sum_rows(rows: Floats, labels: Ints, size: int) -> Floats:
    """(size, columns) the sum of the rows with each label."""
    order = np.argsort(labels, kind="stable")
    present, starts = np.unique(labels[order], return_index=True)
    sums = np.zeros((size, *rows.shape[1:]))
    if len(rows):
        sums[present] = rows[order] if len(present) == len(rows) else np.add.reduceat(rows[order], starts)
    return sums


def fit_gaussians(
    moments: Floats, families: Ints, overall: Gaussians, smoothing: Smoothing = PLAIN, full: bool = False
) -> Gaussians:
    """A Gaussian for each row of `moments`, drawn towards the mean and typical covariance of its family.

    Families are in turn drawn towards `overall`, so a row without data still gets a usable Gaussian.
    """
    counts, sums, squares = unpack(moments, overall.means.shape[1])
    squares = squares.reshape(squares.shape + (1,) * (full and squares.ndim == 2))
    size, each = int(families.max()) + 1, (slice(None),) + (None,) * (squares.ndim - 1)
    means = sums / np.maximum(counts, 1e-10)[:, None]
    scatters = squares - (means[:, :, None] * sums[:, None, :] if full else means * sums)

    family_counts = np.bincount(families, counts, size)
    family_means = (sum_rows(sums, families, size) + overall.means) / (family_counts + 1)[:, None]
    freedom = np.bincount(families, np.maximum(counts - 1, 0), size)
    broad = (as_full(overall) if full else overall).covariances
    typical = (sum_rows(scatters, families, size) + 2 * broad) / (freedom + 2)[each]

    pull, strength = smoothing.means + 1e-3, smoothing.variances + full * means.shape[1]
    means = (sums + pull * family_means[families]) / (counts + pull)[:, None]
    covariances = (scatters + strength * typical[families]) / (counts + strength)[each]
    floor = VARIANCE_FLOOR * broad
    return Gaussians(means, covariances + floor if full else np.maximum(covariances, floor))
