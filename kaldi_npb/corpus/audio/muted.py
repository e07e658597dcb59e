"""Samples of zero, as an editor or a noise gate leaves them. Their MFCCs lie far from those of any sound."""

import numpy as np

from kaldi_npb.arrays import Bools, Floats

_MUTED_C0 = 0.0  # noise of a tenth of a 16-bit step; zeros give -76, and a quiet room 40
_EDGE = 2  # frames on each side, whose windows may be partly muted
_QUIETEST = 20  # one frame in so many is taken for the room's own sound
_PAUSE = 30  # frames of each muted stretch that stand for an ordinary pause


def muted_mfccs(frames: Floats) -> Bools:
    """(frames,) which MFCCs, before any normalisation, are of muted audio."""
    return frames[:, 0] < _MUTED_C0


def muted_features(frames: Floats) -> Bools:
    """(frames,) the same for features of any kind: three or more that equal the quietest frame."""
    same = (frames == frames[frames[:, 0].argmin()]).all(axis=1)
    return same & (same.sum() >= 3)


def fill_muted(frames: Floats, muted: Bools) -> tuple[Floats, Bools]:
    """Puts the utterance's quietest real frames in place of the muted ones.

    Also returns which frames should count in the speaker's mean: of a long muted stretch, only the start.
    """
    if not muted.any():
        return frames, ~muted
    near = np.convolve(muted, np.ones(2 * _EDGE + 1))[_EDGE:-_EDGE] > 0
    if not len(real := np.flatnonzero(~near)):
        return frames, ~muted
    quiet = real[np.argsort(frames[real, 0], kind="stable")[: len(real) // _QUIETEST + 1]]
    replaced = np.flatnonzero(muted | near & (frames[:, 0] < frames[quiet[0], 0]))
    filled = frames.copy()
    filled[replaced] = frames[np.resize(np.sort(quiet), len(replaced))]
    rows = np.arange(len(frames))
    return filled, rows - np.maximum.accumulate(np.where(muted, -1, rows)) <= _PAUSE
