"""The extended Baum-Welch (EBW) update of Gaussians, for MMI."""

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.hmm.model import Gaussians
from kaldi_npb.kernels.moments import unpack

_DAMPING = 2.0  # E, on the frames wrongly won
_PRIOR_FRAMES = 10.0  # τ, at the present Gaussian
_VARIANCE_STEP = 1.6  # the largest factor


def ebw_update(gaussians: Gaussians, balances: list[Floats], won: Floats) -> Gaussians:
    """`balances` has the moments of each fold. A single fold has none to agree with, and moves nothing."""
    means, variances = gaussians.means, gaussians.variances
    counts, sums, squares = (
        np.array(part) for part in zip(*(unpack(each, means.shape[1]) for each in balances), strict=True)
    )
    counts = counts[:, :, None]
    shifts = (sums - counts * means) / np.sqrt(variances)
    stretches = (squares - 2 * means * sums + counts * means**2) / variances - counts
    trust = np.sqrt(_agreement(np.concatenate([shifts, stretches / np.sqrt(2)], axis=2)))[:, None]

    weight = counts.sum(axis=0) + _DAMPING * won[:, None] + _PRIOR_FRAMES
    shift = shifts.sum(axis=0) / weight
    factor = 1 + trust * (stretches.sum(axis=0) / weight - shift**2)
    return Gaussians(
        means + trust * shift * np.sqrt(variances),
        variances * np.clip(factor, 1 / _VARIANCE_STEP, _VARIANCE_STEP),
    )


def _agreement(gradients: Floats) -> Floats:
    """From 0, if the folds (the first axis) point in unrelated directions, to 1 if they are all alike."""
    together, apart = (gradients.sum(axis=0) ** 2).sum(axis=1), (gradients**2).sum(axis=(0, 2))
    folds = len(gradients)
    return np.clip((together - apart) * folds / max(folds - 1, 1) / (together + 1e-9), 0, 1) * (folds > 1)
