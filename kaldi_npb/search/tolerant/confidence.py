"""How far to trust each aligned word."""

import numpy as np
import scipy

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.scoring import aligned_pdfs, model_mixtures
from kaldi_npb.kernels.mixtures import member_log_likelihoods
from kaldi_npb.search.tolerant.background import Background

# The loss, in nats a frame, at which confidence is one half. It rises with the upper quartile of the words'
# losses, since a learner or a child fits the model less well throughout.
_LEAST_LIMIT, _MOST_LIMIT = 6.0, 18.0
_QUARTILES = 6.5
_STEEPNESS = 5.0


def word_confidences(
    model: AcousticModel,
    frames: Floats,
    alignment: Alignment,
    bounds: Ints,
    background: Background,
    words: int,
) -> Floats:
    """(words,) from how much worse than the background's each word's phones fit, on average.

    A word that was not placed gets 0. One that was aligned as any speech has no loss.
    """
    pdfs, lengths = aligned_pdfs(model, alignment, bounds), np.diff(alignment.bounds)
    rows, losses = np.flatnonzero(pdfs >= 0), np.zeros(len(pdfs))
    own = member_log_likelihoods(frames, rows, pdfs[rows], model_mixtures(model))
    losses[rows] = background.log_likelihoods[rows] - own
    places, phone_losses = alignment.positions + 1, np.add.reduceat(losses, alignment.bounds[:-1]) / lengths
    phones = np.bincount(places, minlength=words + 1)[1:]
    if not phones.any():
        return np.zeros(words)
    means = np.bincount(places, phone_losses, words + 1)[1:] / np.maximum(phones, 1)
    limit = np.clip(
        _LEAST_LIMIT + _QUARTILES * np.quantile(means[phones > 0], 0.75), _LEAST_LIMIT, _MOST_LIMIT
    )
    return scipy.special.expit(_STEEPNESS * (1 - means / limit)) * (phones > 0)
