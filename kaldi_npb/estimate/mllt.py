"""LDA and MLLT: linear maps of the frames under which classes part, and diagonal Gaussians fit."""

import numpy as np
from scipy.linalg import eigh

from kaldi_npb.arrays import Floats
from kaldi_npb.kernels.moments import unpack

_MLLT_SWEEPS = 30


def lda_matrix(moments: Floats, squares: Floats, dimension: int) -> Floats:
    """The rows that best part classes, from each class's moments and the frames' summed outer products."""
    counts, sums, _ = unpack(moments[moments[:, 0] > 0], len(squares))
    explained, mean = (sums.T / counts) @ sums / counts.sum(), sums.sum(axis=0) / counts.sum()
    within = squares / counts.sum() - explained
    within += np.diag(1e-6 * np.diag(within) + 1e-10)  # for columns that repeat or never change
    return np.ascontiguousarray(eigh(explained - np.outer(mean, mean), within)[1][:, ::-1][:, :dimension].T)


def semi_tied(frames: float, scatters: Floats) -> Floats:
    """The A that maximises frames * log|det A| - sum(A[i] @ scatters[i] @ A[i]) / 2, row by row."""
    identity = np.eye(len(scatters))
    turn, inverses = identity.copy(), np.linalg.inv(scatters + (1 + 1e-4 * frames) * identity)
    for _ in range(_MLLT_SWEEPS):
        for row, inverse in enumerate(inverses):
            cofactors = np.linalg.solve(turn, identity[row])
            direction = inverse @ cofactors
            turn[row] = direction * np.sqrt(max(frames, 1) / (cofactors @ direction))
    return turn
