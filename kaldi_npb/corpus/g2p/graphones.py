"""Aligns spellings with pronunciations by EM, so that each letter has a run of phones: a graphone."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from kaldi_npb.arrays import Floats, Ints

Spelled = tuple[str, tuple[str, ...]]  # a word's letters, and its phones
Graphone = tuple[str, tuple[str, ...]]  # one letter, and its phones, which may be none

_ITERATIONS = 8
_SAMPLE = 8000  # words that EM learns from, besides those that it needs for rare letters
_EXAMPLES_OF_A_LETTER = 20
_UNSEEN = 1e-4  # the count of a graphone that EM did not meet
_FIRST_WEIGHTS = (0.2, 1.0, 0.1, 0.05, 0.02)  # by the number of phones


def align_letters(entries: Sequence[Spelled]) -> list[list[Graphone]]:
    """The graphones of each entry, leaving out those with more phones than their letters could have."""
    ratio = np.median([len(phones) / len(letters) for letters, phones in entries]) if entries else 0
    longest = 2 if ratio < 1.5 else 4  # a syllabic script has more phones to a letter
    entries = [(letters, phones) for letters, phones in entries if len(phones) <= longest * len(letters)]
    if not entries:
        return []
    numbers = {
        phone: number for number, phone in enumerate(sorted({p for _, own in entries for p in own}), 1)
    }
    keys, counts = _expected_counts(
        [_Lattices(group, numbers, longest) for group in _by_size(_sample(entries))]
    )
    aligned = []
    for group in _by_size(entries):
        candidates = _Lattices(group, numbers, longest).keys
        places = [np.searchsorted(keys, each).clip(max=len(keys) - 1) for each in candidates]
        weights = [
            np.where(keys[at] == each, counts[at], _UNSEEN)
            for at, each in zip(places, candidates, strict=True)
        ]
        for (letters, phones), cuts in zip(group, _best_cuts(weights).tolist(), strict=True):
            aligned.append([(letter, phones[cuts[i] : cuts[i + 1]]) for i, letter in enumerate(letters)])
    return aligned


class _Lattices:
    """Every way to align words that all have the same numbers of letters and phones.

    `keys[k]` is (letters, words, phones + 1 - k), and names each letter with each run of k phones.
    """

    def __init__(self, group: list[Spelled], numbers: dict[str, int], longest: int) -> None:
        letters = np.array([list(map(ord, letters)) for letters, _ in group], np.int64).T[:, :, None]
        phones = np.array([[numbers[phone] for phone in own] for _, own in group], np.int64)
        runs = np.zeros((len(group), phones.shape[1] + 1), np.int64)
        self.keys: list[Ints] = []
        for length in range(min(longest, phones.shape[1]) + 1):
            self.keys.append((runs << 21) + letters)  # a code point has 21 bits
            runs = runs[:, :-1] * (len(numbers) + 1) + phones[:, length:]


def _by_size(entries: Iterable[Spelled]) -> list[list[Spelled]]:
    groups = defaultdict(list)
    for letters, phones in entries:
        groups[len(letters), len(phones)].append((letters, phones))
    return list(groups.values())


def _sample(entries: Sequence[Spelled]) -> list[Spelled]:
    step = -(-len(entries) // _SAMPLE)
    seen: Counter[str] = Counter()
    common: set[str] = set()
    sample = []
    for number, entry in enumerate(entries):
        if number % step == 0 or not common.issuperset(entry[0]):
            sample.append(entry)
            seen.update(entry[0])
            common.update(letter for letter in entry[0] if seen[letter] >= _EXAMPLES_OF_A_LETTER)
    return sample


def _expected_counts(groups: list[_Lattices]) -> tuple[Ints, Floats]:
    """The sorted keys of the graphones, and how often EM expects each."""
    keys = np.unique(np.concatenate([each.ravel() for group in groups for each in group.keys]))
    places = [[np.searchsorted(keys, each) for each in group.keys] for group in groups]
    all_places = np.concatenate([each.ravel() for group in places for each in group])
    counts: Floats = np.ones(len(keys))
    for iteration in range(_ITERATIONS):
        factors = _FIRST_WEIGHTS if iteration < _ITERATIONS // 2 else np.ones(len(_FIRST_WEIGHTS))
        posteriors = [
            _posteriors([factor * counts[each] for factor, each in zip(factors, group, strict=False)])
            for group in places
        ]
        weights = np.concatenate([each.ravel() for group in posteriors for each in group])
        counts = np.bincount(all_places, weights, len(keys)) + _UNSEEN
    kept = counts > 2 * _UNSEEN
    return keys[kept], counts[kept]


def _posteriors(weights: list[Floats]) -> list[Floats]:
    """Forward-backward over lattices whose arcs have `weights`, in the shapes of `_Lattices.keys`."""
    letters, words, nodes = weights[0].shape
    forward, backward = np.zeros((2, letters + 1, words, nodes))
    forward[0, :, 0] = backward[-1, :, -1] = 1
    for i in range(letters):
        for k, arcs in enumerate(weights):
            forward[i + 1, :, k:] += forward[i, :, : nodes - k] * arcs[i]
            backward[-i - 2, :, : nodes - k] += backward[-i - 1, :, k:] * arcs[-i - 1]
    backward /= forward[-1, :, -1:]
    return [forward[:-1, :, : nodes - k] * arcs * backward[1:, :, k:] for k, arcs in enumerate(weights)]


def _best_cuts(weights: list[Floats]) -> Ints:
    """(words, letters + 1): how many phones come before each letter on the best path, and then in all."""
    letters, words, nodes = weights[0].shape
    best = np.eye(1, nodes).repeat(words, axis=0)
    lengths = np.zeros((letters, words, nodes), np.int8)
    for i in range(letters):
        options = np.zeros((len(weights), words, nodes))
        for k, arcs in enumerate(weights):
            # The slight tilt gives the phone of a doubled letter always to the same one of the two.
            options[k, :, k:] = best[:, : nodes - k] * arcs[i] * (1 + 1e-9 * k * i)
        best, lengths[i] = options.max(axis=0), options.argmax(axis=0)
    cuts = np.full((words, letters + 1), nodes - 1)
    for i in reversed(range(letters)):
        cuts[:, i] = cuts[:, i + 1] - lengths[i, np.arange(words), cuts[:, i + 1]]
    return cuts
