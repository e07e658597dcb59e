"""The update of Gaussians from their moments, with MAP smoothing."""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.hmm.model import Gaussians
from kaldi_npb.kernels.moments import labelled_moments, unpack

VARIANCE_FLOOR = 0.005  # as a share of the variance of all data


class Smoothing(NamedTuple):
    """MAP smoothing: the weights τ, in frames, of the prior's mean and of its covariance."""

    means: float = 0.0
    variances: float = 2.0
    widening: float = 0.0  # the share of all the data's variance that is added to each Gaussian's


PLAIN = Smoothing()
STRONG = Smoothing(means=5, variances=20)  # for large mixtures


def overall_gaussian(moments: Floats, dimension: int) -> Gaussians:
    """One diagonal Gaussian for the sum of `moments`. A column that never changes gets a variance of one."""
    counts, sums, squares = unpack(moments.sum(axis=0, keepdims=True), dimension)
    means = sums / max(counts[0], 1)
    variances = Gaussians(means, squares).variances / max(counts[0], 1) - means**2
    return Gaussians(means, np.where(variances > 1e-10 + 1e-6 * means**2, variances, 1 + 1e-2 * means**2))


def gaussian_of(frames: Floats) -> Gaussians:
    """One diagonal Gaussian for all these frames."""
    return overall_gaussian(labelled_moments(frames, np.zeros(len(frames), int), 1), frames.shape[1])


def as_full(gaussians: Gaussians) -> Gaussians:
    """The same Gaussians, with their covariances as matrices."""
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


def map_update(moments: Floats, centres: Gaussians, smoothing: Smoothing, overall: Gaussians) -> Gaussians:
    """A MAP Gaussian for each row of `moments`, about its own row of `centres`, or about their only row.

    Covariances are of the same kind as the centres'. `overall`, the Gaussian of all data, sets their floor.
    """
    full = centres.full
    counts, sums, scatters = _scatters(moments, overall.means.shape[1], full)
    pull, strength = smoothing.means + 1e-3, smoothing.variances + full * sums.shape[1]
    means = (sums + pull * centres.means) / (counts + pull)[:, None]
    covariances = ((scatters + strength * centres.covariances).T / (counts + strength)).T
    broad = (as_full(overall) if full else overall).covariances
    floored = (
        covariances + VARIANCE_FLOOR * broad if full else np.maximum(covariances, VARIANCE_FLOOR * broad)
    )
    return Gaussians(means, np.ascontiguousarray(floored + smoothing.widening * broad))


def fit_gaussians(
    moments: Floats, families: Ints, overall: Gaussians, smoothing: Smoothing = PLAIN, full: bool = False
) -> Gaussians:
    """`map_update` about the mean and the typical covariance of each row's family, such as its pdf.

    Families are in turn smoothed towards `overall`, so a row without data still gets a usable Gaussian.
    """
    counts, sums, scatters = _scatters(moments, overall.means.shape[1], full)
    size, broad = int(families.max()) + 1, (as_full(overall) if full else overall).covariances
    means = (sum_rows(sums, families, size) + overall.means) / (np.bincount(families, counts, size) + 1)[
        :, None
    ]
    freedom = np.bincount(families, np.maximum(counts - 1, 0), size)
    typical = ((sum_rows(scatters, families, size) + 2 * broad).T / (freedom + 2)).T
    return map_update(moments, Gaussians(means, typical).take(families), smoothing, overall)


def _scatters(moments: Floats, dimension: int, full: bool) -> tuple[Floats, Floats, Floats]:
    """Counts, sums, and sums of squared deviations from each row's own mean."""
    counts, sums, squares = unpack(moments, dimension)
    means = sums / np.maximum(counts, 1e-10)[:, None]
    if full:
        return counts, sums, squares.reshape(-1, dimension, dimension) - means[:, :, None] * sums[:, None, :]
    return counts, sums, squares - means * sums
