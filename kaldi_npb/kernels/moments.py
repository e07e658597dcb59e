"""Gaussians as an exponential family, so that one code path serves both kinds of covariance.

A frame x expands to its *terms*: 1, x, and then either x*x (diagonal) or the upper triangle of x x'
(full). A Gaussian's log-likelihood is its *parameters* times the terms. *Moments* are weighted sums of
terms, so they add up, and their first column counts frames.
"""

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.kernels.compiled import kernel


def count_terms(dimension: int, full: bool) -> int:
    return 1 + dimension + (dimension * (dimension + 1) // 2 if full else dimension)


def natural_parameters(means: Floats, covariances: Floats) -> Floats:
    """(gaussians, terms) in float32. `covariances` is (gaussians, dimension), or has one more axis."""
    dimension = means.shape[1]
    if covariances.ndim == 3:
        precisions = np.linalg.inv(covariances)
        linear = np.einsum("kij,kj->ki", precisions, means)
        rows, columns = np.triu_indices(dimension)
        quadratic = precisions[:, rows, columns] * np.where(rows == columns, -0.5, -1.0)
        log_determinants = np.linalg.slogdet(covariances)[1]
    else:
        linear = means / covariances
        quadratic = -0.5 / covariances
        log_determinants = np.log(covariances).sum(axis=1)
    constant = -0.5 * (dimension * np.log(2 * np.pi) + log_determinants + (linear * means).sum(axis=1))
    return np.ascontiguousarray(np.column_stack([constant, linear, quadratic]), np.float32)


def unpack(moments: Floats, dimension: int) -> tuple[Floats, Floats, Floats]:
    """Counts (n,), sums (n, dimension), and sums of squares shaped like the covariances."""
    counts, sums, squares = moments[:, 0], moments[:, 1 : 1 + dimension], moments[:, 1 + dimension :]
    if squares.shape[1] == dimension:
        return counts, sums, squares
    rows, columns = np.triu_indices(dimension)
    matrices = np.empty((len(moments), dimension, dimension))
    matrices[:, rows, columns] = matrices[:, columns, rows] = squares
    return counts, sums, matrices


def labelled_moments(frames: Floats, labels: Ints, size: int, full: bool = False) -> Floats:
    """(size, terms): the moments of the frames with each label. Negative labels are left out."""
    moments = np.zeros((size, count_terms(frames.shape[1], full)))
    _add_frames(np.ascontiguousarray(frames, np.float32), labels.astype(np.int64), moments, full)
    return moments


@kernel
def _add_frames(frames: Floats, labels: Ints, moments: Floats, full: bool) -> None:
    dimension = frames.shape[1]
    x = np.empty(dimension)
    for t in range(len(frames)):
        if labels[t] < 0:
            continue
        row = moments[labels[t]]
        row[0] += 1
        for i in range(dimension):
            x[i] = frames[t, i]
            row[1 + i] += x[i]
        term = 1 + dimension
        if full:
            for i in range(dimension):
                rest, products = x[i:], row[term:]
                for j in range(dimension - i):
                    products[j] += x[i] * rest[j]
                term += dimension - i
        else:
            squares = row[term:]
            for i in range(dimension):
                squares[i] += x[i] * x[i]
