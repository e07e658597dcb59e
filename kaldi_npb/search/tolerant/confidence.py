"""How far to trust each aligned word."""

import numpy as np
from scipy.special import expit

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.scoring import aligned_pdfs, model_mixtures
from kaldi_npb.kernels.mixtures import member_log_likelihoods
from kaldi_npb.search.tolerant.background import Background


def word_confidences(
    model: AcousticModel,
    frames: Floats,
    alignment: Alignment,
    bounds: Ints,
    background: Background,
    words: int,
) -> Floats:
    pdfs = aligned_pdfs(model, alignment, bounds)
    places = np.repeat(alignment.positions, np.diff(alignment.bounds))
    rows = np.flatnonzero((pdfs >= 0) & (places >= 0))
    losses = background.log_likelihoods[rows] - member_log_likelihoods(
        frames, rows, pdfs[rows], model_mixtures(model)
    )
    mean = np.bincount(places[rows], losses, words) / np.maximum(
        np.bincount(places[rows], minlength=words), 1
    )
    return expit(8 - mean) * (np.bincount(places + 1, minlength=words + 1)[1:] > 0)
