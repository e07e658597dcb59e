"""The first pieces of long recordings, found without a model.

Only at a recording's two ends is it known which words are being said. So EM starts on a few seconds of each,
and works inwards. Every frame is scored by means estimated on other frames: means that had seen it would
confirm whatever alignment they came from, and EM would never leave a wrong one.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from kaldi_npb.arrays import Bools, Floats, Ints
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.kernels.open_chain import chain_posteriors
from kaldi_npb.training.long.pieces import Piece, pieces_of

# Here a frame is the mean of two, and a phone is two states with one Gaussian.
_FIRST_FRAMES = 600
_MOST_FRAMES = 7500
_PASSES = 30
_GROWTH = 1.1
_FIRST_SCALES = (0.2, 0.3, 0.45)  # of log-likelihoods, in runs of which the best is kept
_SCALE = 0.3  # in the last passes, so that the runs compare
_FOLDS = 5
_FOLD_FRAMES = 100
_PRIOR_FRAMES = 5.0  # the weight of the mean of all speech in each phone's
_PAUSE_STAY = 0.95


class _End(NamedTuple):
    """A recording and its chain of states, from its start, or backwards from its end. Pdf 0 is silence."""

    frames: Floats
    loud: Bools
    pdfs: Ints
    moves: Floats  # see `chain_posteriors`
    sizes: Ints  # (words,) each one's states, with the pause after it


def seed_pieces(lang: Lang, recordings: Sequence[tuple[Floats, Sequence[int]]]) -> list[list[Piece]]:
    """Pieces near both ends of each recording, which is normalised raw features and word ids."""
    ends = [_end_of(lang, *recording, backwards) for recording in recordings for backwards in (False, True)]
    _, states = min((_em(ends, len(lang.units), scale) for scale in _FIRST_SCALES), key=lambda run: run[0])
    pieces = [_pieces(end, own) for end, own in zip(ends, states, strict=True)]
    return [
        head
        + [
            Piece(len(raw) - p.end, len(raw) - p.start, len(words) - p.last, len(words) - p.first)
            for p in tail
        ]
        for (raw, words), head, tail in zip(recordings, pieces[::2], pieces[1::2], strict=True)
    ]


def _em(ends: list[_End], units: int, first_scale: float) -> tuple[float, list[Floats]]:
    """The phones' log variance, which is higher if EM lost its way, and each frame's expected state."""
    posteriors = [np.column_stack([~end.loud, *[end.loud / units] * units])[:_FIRST_FRAMES] for end in ends]
    for number in range(_PASSES):
        means, variances = _held_out_gaussians(ends, posteriors)
        reach, scale = round(_FIRST_FRAMES * _GROWTH**number), first_scale if number < _PASSES - 2 else _SCALE
        found = [
            chain_posteriors(_likelihoods(end.frames[:reach], means, variances, scale), end.pdfs, end.moves)
            for end in ends
        ]
        posteriors = [shares for shares, _ in found]
    return float(np.log(_held_out_gaussians(ends, posteriors)[1][-1]).sum()), [states for _, states in found]


def _end_of(lang: Lang, raw: Floats, words: Sequence[int], backwards: bool) -> _End:
    step = -1 if backwards else 1
    raw = raw[::step][: len(raw) // 2 * 2]
    frames = (raw[::2] + raw[1::2]) / 2
    quiet, top = np.percentile(frames[:, 0], [5, 95])
    loud = uniform_filter1d((frames[:, 0] > 0.7 * quiet + 0.3 * top).astype(float), 9) > 0.3
    pdf_of = {phone: pdf for pdf, own in enumerate(lang.units.values(), 1) for phone in own}
    spellings = [[pdf_of[p] for p in lang.pronunciations[word][0].phones[::step]] for word in words[::step]]
    pdfs = np.concatenate([[0], *([*np.repeat(own, 2), 0] for own in spellings)]).astype(np.int64)

    # The whole recording tells how long a state lasts, and how often a word is followed by a pause.
    stay = np.clip(1 - np.count_nonzero(pdfs) / max(loud.sum(), 1), 0.2, 0.9)
    pause = np.clip(np.count_nonzero(np.diff(loud)) / 2 / len(words), 0.05, 0.9)
    stays, skips = np.where(pdfs > 0, stay, _PAUSE_STAY), (np.roll(pdfs, -1) == 0) * (1 - pause)
    moves = np.column_stack([stays, (1 - stays) * (1 - skips), (1 - stays) * skips])
    moves[-1] = 1, 0, 0
    size = min(_MOST_FRAMES, len(frames) // 2)
    frames = np.hstack([frames[:size], step * np.gradient(frames[:size], axis=0)]).astype(float)
    return _End(frames, loud[:size], pdfs, moves, np.array([2 * len(own) + 1 for own in spellings]))


def _folds(frames: int) -> Ints:
    return np.arange(frames) // _FOLD_FRAMES % _FOLDS


def _held_out_gaussians(ends: list[_End], posteriors: list[Floats]) -> tuple[Floats, Floats]:
    """(folds, pdfs, dimension) means, each from the other folds, and (pdfs, dimension) variances.

    All phones share their variances.
    """
    frames = np.concatenate([end.frames[: len(own)] for end, own in zip(ends, posteriors, strict=True)])
    shares, folds = np.concatenate(posteriors), np.concatenate([_folds(len(own)) for own in posteriors])
    counts = np.array([shares[folds == fold].sum(axis=0) for fold in range(_FOLDS)])[..., None]
    sums = np.array([shares[folds == fold].T @ frames[folds == fold] for fold in range(_FOLDS)])
    count, total = counts.sum(axis=0) + 1e-9, sums.sum(axis=0)
    centre = total[1:].sum(axis=0) / count[1:].sum()
    means = (total - sums + _PRIOR_FRAMES * centre) / (count - counts + _PRIOR_FRAMES)
    scatters = shares.T @ frames**2 - total**2 / count
    shared = scatters[1:].sum(axis=0) / count[1:].sum() + 1e-6
    variances = np.tile(shared, (len(count), 1))
    variances[0] = (scatters[0] + _PRIOR_FRAMES * shared) / (count[0] + _PRIOR_FRAMES)
    return means, variances


def _likelihoods(frames: Floats, means: Floats, variances: Floats, scale: float) -> Floats:
    """(frames, pdfs) scaled, and relative to each frame's best."""
    scores, folds = frames**2 @ (1 / variances).T, _folds(len(frames))
    for fold, own in enumerate(means):
        constants = (own**2 / variances + np.log(variances)).sum(axis=1)
        scores[folds == fold] += constants - 2 * frames[folds == fold] @ (own / variances).T
    return np.exp(np.maximum(scale / 2 * (scores.min(axis=1, keepdims=True) - scores), -15))


def _pieces(end: _End, states: Floats) -> list[Piece]:
    """From each frame's expected state. The last word reached may be cut short, and is left out."""
    pauses = end.sizes.cumsum()
    starts, ends = 2 * np.searchsorted(
        np.maximum.accumulate(states), [pauses - end.sizes + 0.5, pauses - 0.5]
    )
    reached = np.flatnonzero(ends < 2 * len(states))
    words = np.column_stack([starts, ends, np.arange(len(starts))])
    return pieces_of(
        words[reached], 0, starts[len(reached)] if len(reached) < len(starts) else 2 * len(states)
    )
