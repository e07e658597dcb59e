"""Checks the arrays that users bring, and puts them on the scale that float32 kernels need."""

import numpy as np
from numpy.typing import ArrayLike

from kaldi_npb.arrays import Floats, Ints, starts_of
from kaldi_npb.errors import InputError

_LARGEST = 1e100  # squares must stay finite
_FARTHEST = 1e12  # standard deviations; the same in float32


def checked(X: ArrayLike, lengths: ArrayLike | None) -> tuple[Floats, Ints]:
    """The frames as (frames, features) float64, and the bounds of the sequences."""
    try:
        frames = np.asarray(X)
        frames = frames.astype(float, casting="unsafe" if frames.dtype == object else "same_kind", copy=False)
    except (TypeError, ValueError, OverflowError):
        raise InputError(
            "X is not one array of real numbers.\n"
            "For a list of sequences, give np.concatenate(sequences) and their lengths."
        ) from None
    if frames.ndim != 2 or not frames.size:
        fix = "Use X.reshape(-1, 1) for one feature" if frames.ndim == 1 else "Lay the sequences end to end"
        raise InputError(f"X has shape {frames.shape}, not (frames, features) with some of each.\n{fix}.")
    if not (usable := np.abs(frames) <= _LARGEST).all():
        row, column = np.argwhere(~usable)[0]
        raise InputError(f"X[{row}, {column}] is {frames[row, column]}.\nRemove or replace such values.")
    return frames, starts_of([len(frames)] if lengths is None else _lengths(lengths, len(frames)))


def _lengths(lengths: ArrayLike, frames: int) -> Ints:
    try:
        sizes = np.asarray(lengths, float)
    except (TypeError, ValueError, OverflowError):
        sizes = np.zeros(1)
    if sizes.ndim != 1 or not ((sizes >= 1) & (sizes == np.round(sizes))).all():
        raise InputError("lengths is not a list of whole numbers above zero.\nGive each sequence's rows.")
    if sizes.sum() != frames:
        raise InputError(f"lengths add up to {sizes.sum():.0f}, but X has {frames} rows.\nMake them agree.")
    return sizes.astype(np.int64)


def standardiser(frames: Floats) -> Floats:
    """(features, features + 1) the affine map to mean 0 and variance 1. A constant column is only shifted."""
    means, spreads = frames.mean(axis=0), frames.std(axis=0)
    spreads[spreads <= 1e-13 * np.abs(means) + 1 / _LARGEST] = 1
    return np.column_stack([np.diag(1 / spreads), -means / spreads])


def standardised(frames: Floats, transform: Floats) -> Floats:
    if frames.shape[1] != len(transform):
        raise InputError(
            f"X has {frames.shape[1]} features, but the model was fitted to {len(transform)}.\n"
            "Give the same columns as in training."
        )
    scaled = np.clip(frames * transform.diagonal() + transform[:, -1], -_FARTHEST, _FARTHEST)
    return np.ascontiguousarray(scaled, np.float32)
