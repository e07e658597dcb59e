"""An n-gram model of sequences of integers, with interpolated, modified Kneser-Ney smoothing."""

from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints, spread

START, END = 0, 1  # the tokens around each sequence; all others count from 2


class _Level(NamedTuple):
    """The n-grams of one length."""

    keys: (
        Ints  # sorted: the number of the context among the shorter n-grams, times the tokens, plus the token
    )
    probabilities: Floats  # discounted
    backoffs: Floats  # for each context


class Ngrams:
    """A history is a row that numbers its last 0, 1, 2, ... tokens among the n-grams, with -1 if unseen."""

    def __init__(self, sequences: Sequence[Sequence[int]], order: int) -> None:
        tokens = np.fromiter(chain.from_iterable((START, *each, END) for each in sequences), np.int64)
        depths = spread(np.array([len(each) + 2 for each in sequences]))[1]
        self._size = int(tokens.max()) + 1
        ending = np.zeros(len(tokens), np.int64)  # the shorter n-gram that ends at each token
        keys: list[Ints] = []
        counts: list[Ints] = []
        for length in range(min(order, depths.max() + 1)):
            at = np.flatnonzero(depths >= length)
            own, numbers = np.unique(ending[at - 1] * self._size + tokens[at], return_inverse=True)
            if counts:  # a shorter n-gram counts the tokens that it follows, unless it starts a sequence
                suffixes = np.zeros(len(own), np.int64)
                suffixes[numbers] = ending[at]
                followed = np.bincount(suffixes, minlength=len(counts[-1]))
                counts[-1] = np.where(followed > 0, followed, counts[-1])
            keys.append(own)
            counts.append(np.bincount(numbers))
            ending[at] = numbers
        counts[0][START] = 0
        self._levels = list(map(self._smoothed, keys, counts, [1, *map(len, keys)]))

    def start(self, count: int) -> Ints:
        """That many histories at the start of a sequence."""
        histories = np.full((count, len(self._levels)), -1)
        histories[:, :2] = 0
        return histories

    def advance(self, histories: Ints, tokens: Ints) -> tuple[Floats, Ints]:
        """The probability of each token after its history, and the histories that result."""
        probabilities = np.full(len(tokens), 1 / (self._size - 1))
        following = np.full((len(tokens), len(self._levels) + 1), -1)
        following[:, 0] = 0
        for length, level in enumerate(self._levels):
            contexts = histories[:, length]
            probabilities *= np.where(contexts >= 0, level.backoffs[contexts], 1)
            rows = np.flatnonzero((contexts >= 0) & (following[:, length] >= 0))
            wanted = contexts[rows] * self._size + tokens[rows]
            places = np.searchsorted(level.keys, wanted).clip(max=len(level.keys) - 1)
            found = level.keys[places] == wanted
            probabilities[rows[found]] += level.probabilities[places[found]]
            following[rows[found], length + 1] = places[found]
        return probabilities, following[:, :-1]

    def _smoothed(self, keys: Ints, counts: Ints, context_count: int) -> _Level:
        """Chen and Goodman's three discounts, kept in bounds for small samples."""
        having = np.bincount(counts.clip(max=5), minlength=5)[1:5] + 1
        ranks = np.arange(1, 4)
        discounts = ranks - (ranks + 1) * having[0] / (having[0] + 2 * having[1]) * having[1:] / having[:-1]
        taken = np.append(0, discounts.clip(0.3, ranks - 0.05))[counts.clip(max=3)]
        contexts = keys // self._size
        totals, spare = (np.bincount(contexts, each, context_count) for each in (counts, taken))
        backoffs = np.divide(spare, totals, out=np.ones(context_count), where=totals > 0)
        return _Level(keys, (counts - taken) / totals[contexts], backoffs)
