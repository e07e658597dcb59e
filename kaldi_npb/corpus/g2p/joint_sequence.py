"""A joint-sequence model (Bisani and Ney, 2008): n-grams of letters paired with their phones."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from kaldi_npb.arrays import spread, starts_of
from kaldi_npb.corpus.g2p.graphones import Spelled, align_letters
from kaldi_npb.corpus.g2p.ngrams import END, Ngrams

MAX_LETTERS = 48  # of a word
_ORDER = 7
_HYPOTHESES, _BEAM = 16, 9.0  # for each word, and in log-probability
_BATCH = 500


class JointSequenceModel:
    """Reads words from their ends, which on held-out English words makes fewer errors."""

    def __init__(self, entries: Sequence[Spelled]) -> None:
        aligned = align_letters([entry for entry in entries if 0 < len(entry[0]) <= MAX_LETTERS and entry[1]])
        graphones = sorted({graphone for word in aligned for graphone in word})
        tokens = {graphone: token for token, graphone in enumerate(graphones, END + 1)}
        self.letters = {letter: number for number, letter in enumerate(dict(graphones))}
        self._phones = [(), (), *(phones for _, phones in graphones)]
        self._sounded = np.array(list(map(bool, self._phones)))
        self._choices = np.bincount([self.letters[letter] for letter, _ in graphones] or [0])
        self._first_token = starts_of(self._choices) + END + 1
        self._ngrams = Ngrams([[tokens[each] for each in reversed(word)] for word in aligned] or [[]], _ORDER)

    def pronounce(self, words: Sequence[str]) -> dict[str, tuple[str, ...]]:
        """The likeliest phones of each word, which must be spelled in `letters`. Silence is a last resort."""
        by_length = defaultdict(list)
        for word in dict.fromkeys(words):
            by_length[len(word)].append(word)
        found: dict[str, tuple[str, ...]] = {}
        for group in by_length.values():
            for first in range(0, len(group), _BATCH):
                batch = group[first : first + _BATCH]
                found |= dict(zip(batch, self._search(batch), strict=True))
        return found

    def _search(self, words: list[str]) -> list[tuple[str, ...]]:
        """Beam search over words of one length at once. Each row is a hypothesis, and `owners` its word."""
        letters = np.array([[self.letters[letter] for letter in reversed(word)] for word in words], np.int64)
        owners, scores = np.arange(len(words)), np.zeros(len(words))
        histories, paths = self._ngrams.start(len(words)), np.zeros((len(words), 0), np.int64)
        for column in letters.T:
            parents, choices = spread(self._choices[column[owners]])
            owners = owners[parents]
            tokens = self._first_token[column[owners]] + choices
            probabilities, histories = self._ngrams.advance(histories[parents], tokens)
            scores = scores[parents] + np.log(probabilities)
            order = np.lexsort((-scores, owners))
            best = np.searchsorted(owners, owners)  # sorting leaves each word's rows where they were
            near = (np.arange(len(order)) - best < _HYPOTHESES) & (
                scores[order] > scores[order[best]] - _BEAM
            )
            kept = order[near]
            owners, scores, histories = owners[kept], scores[kept], histories[kept]
            paths = np.column_stack([paths[parents[kept]], tokens[kept]])
        scores += np.log(self._ngrams.advance(histories, np.full(len(owners), END))[0])
        order = np.lexsort((-scores, ~self._sounded[paths].any(axis=1), owners))
        winners = paths[order[np.searchsorted(owners, np.arange(len(words)))], ::-1]
        return [tuple(phone for token in path for phone in self._phones[token]) for path in winners.tolist()]
