"""Names for the kinds of array and number that cross modules."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Seconds = float


def starts_of(sizes: Any) -> Ints:
    """(n + 1,) where each of n runs starts, then where the last one ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def spread(sizes: Ints) -> tuple[Ints, Ints]:
    """For runs of these sizes laid end to end: each item's run, and its place within the run."""
    runs = np.repeat(np.arange(len(sizes)), sizes)
    return runs, np.arange(len(runs)) - starts_of(sizes)[runs]


def normalised(weights: Floats) -> Floats:
    """Scaled so that the last axis sums to one. Rows of zeros stay so."""
    return weights / np.maximum(weights.sum(axis=-1, keepdims=True), np.finfo(float).tiny)
