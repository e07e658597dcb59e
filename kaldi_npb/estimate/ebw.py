"""The extended Baum-Welch (EBW) update of Gaussians, for MMI."""

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.hmm.model import Gaussians
from kaldi_npb.kernels.moments import unpack

_DAMPING = 2.0  # E
_PRIOR_FRAMES = 10.0  # τ, at the present Gaussian
_VARIANCE_STEP = 1.6  # the largest factor


def ebw_update(
    gaussians: Gaussians,
    differences: Floats,
    denominator_frames: Floats,
    variance_rate: float = 1.0,
    steps: float = 1.0,
) -> Gaussians:
    """The EBW update of means and variances, as in Kaldi's gmm-est-gaussians-ebw, with D = E γ + τ.

    `differences` (folds, gaussians, terms) are the numerator's moments less the denominator's, and γ is
    `denominator_frames`. Large mixtures can learn their speakers' errors by heart, so each step shrinks by
    how much the folds disagree on its direction. Variances take `variance_rate` of their step, and full
    covariances keep their correlations. The update goes as far as `steps` equal ones would.
    """
    means, variances = gaussians.means, gaussians.variances
    counts, sums, squares = unpack(np.concatenate(differences), means.shape[1])
    shape = len(differences), len(means), -1
    squares = Gaussians(sums, squares).variances.reshape(shape)
    counts, sums = counts.reshape(shape), sums.reshape(shape)
    shifts = (sums - counts * means) / np.sqrt(variances)
    stretches = (squares - 2 * means * sums + counts * means**2) / variances - counts
    trust = np.sqrt(_agreement(np.concatenate([shifts, stretches / np.sqrt(2)], axis=2)))[:, None]

    weight = counts.sum(axis=0) + _DAMPING * denominator_frames[:, None] + _PRIOR_FRAMES
    shift = shifts.sum(axis=0) / weight
    factors = (
        np.clip(
            1 + variance_rate * trust * (stretches.sum(axis=0) / weight - shift**2),
            1 / _VARIANCE_STEP,
            _VARIANCE_STEP,
        )
        ** steps
    )
    if gaussians.full:
        factors = np.sqrt(factors[:, :, None] * factors[:, None, :])
    return Gaussians(means + steps * trust * shift * np.sqrt(variances), gaussians.covariances * factors)


def _agreement(gradients: Floats) -> Floats:
    """From 0, if the folds (the first axis) point in unrelated directions, to 1 if they are all alike."""
    together, apart = (gradients.sum(axis=0) ** 2).sum(axis=1), (gradients**2).sum(axis=(0, 2))
    folds = len(gradients)
    return np.clip((together - apart) * folds / max(folds - 1, 1) / (together + 1e-9), 0, 1) * (folds > 1)
