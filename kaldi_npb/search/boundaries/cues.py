"""What refinement sees of the audio: sharper frames than the model's, and how fast the spectrum changes."""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.corpus.audio.mfcc import CEPSTRA, log_mel_energies
from kaldi_npb.corpus.features import apply_pipeline
from kaldi_npb.hmm.pipeline import Pipeline

# Loudness is a power of energy. In logarithms, a loud sound would seem to start as it enters the window.
_POWER = 0.2
_LEVEL_FRAMES = 101  # over which the loudest band sets the scale
_SIDES = (2, 3)  # frames on each side of a boundary, whose means are compared
_LEAST_CHANGE = 0.04  # of loudness; less counts as none


class Cues(NamedTuple):
    frames: Floats  # (frames, 2 * raw dimension) with the slope between each frame's two neighbours
    changes: Floats  # (frames + 1,) the log of the spectral change before each frame


def cues_of(raw: Floats, bounds: Ints, pipeline: Pipeline) -> Cues:
    """For normalised raw features of utterances that lie end to end between `bounds`."""
    sharp = replace(pipeline, delta_order=1, delta_window=1, transform=None)
    frames = np.concatenate([apply_pipeline(raw[start:end], sharp) for start, end in pairwise(bounds)])
    if pipeline.raw_dimension == CEPSTRA and not pipeline.normalise_variances:
        energies = log_mel_energies(raw)
        levels = scipy.ndimage.maximum_filter1d(energies.max(axis=1), _LEVEL_FRAMES)
        spectra = np.exp(_POWER * (energies - levels[:, None]))
    else:
        spectra = raw / (np.sqrt(raw.var(axis=0).sum()) + np.float32(1e-6))
    steps = (
        scipy.ndimage.correlate1d(spectra, np.repeat([-1, 1], side) / side, axis=0, mode="nearest")
        for side in _SIDES
    )
    changes = np.mean([np.log(_LEAST_CHANGE + np.linalg.norm(step, axis=1)) for step in steps], axis=0)
    return Cues(frames, np.append(changes, 0))
