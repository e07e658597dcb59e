"""How well discovered units agree with phones, whatever the units are called."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Seconds
from kaldi_npb.corpus.features import detect_pipeline
from kaldi_npb.corpus.labels.read import Label, Labels
from kaldi_npb.corpus.utterances import Corpus
from kaldi_npb.errors import InputError
from kaldi_npb.kaldi.lang.language import without_position
from kaldi_npb.search.given_labels import is_silence, read_segments

TOLERANCE: Seconds = 0.02  # within which a boundary counts as found


class Agreement(NamedTuple):
    information: float  # mutual, over the mean of the two entropies
    precision: float  # of the boundaries
    recall: float
    utterances: int

    @property
    def f_score(self) -> float:
        return 2 * self.precision * self.recall / (self.precision + self.recall or 1)

    def __str__(self) -> str:
        return (
            f"NMI {self.information:.3f}, boundary F-score {self.f_score:.3f} "
            f"[ precision {self.precision:.3f}, recall {self.recall:.3f}, {self.utterances} utterances ]"
        )


def read_reference(path: Path, corpus: Corpus) -> Labels:
    """Phones without their word positions. Every kind of silence gets the empty name, as gaps have."""
    labels = read_segments(path, corpus, detect_pipeline(corpus).frame_shift)
    reference = {
        each.id: [
            label._replace(name="" if is_silence(label.name) else without_position(label.name))
            for label in labels[each.id]
        ]
        for each in corpus.utterances
        if labels.get(each.id)
    }
    if not reference:
        raise InputError(f"{path}: labels no utterance of {corpus.path}.\nGive labels with the same ids.")
    return reference


def agreement(reference: Labels, found: Labels) -> Agreement:
    """Over the utterances that both have, and the time that `found` covers."""
    shared = [name for name in found if found[name] and name in reference]
    seconds: Counter[tuple[str, str]] = Counter()
    hits = true = proposed = 0
    for name in shared:
        end = found[name][-1].end
        truth, guesses = _boundaries(reference[name], end), _boundaries(found[name], end)
        hits, true, proposed = hits + _matches(truth, guesses), true + len(truth), proposed + len(guesses)
        cuts = np.unique([0, *truth, *guesses, end])
        middles = ((cuts[:-1] + cuts[1:]) / 2).tolist()
        pairs = zip(_names_at(reference[name], middles), _names_at(found[name], middles), strict=True)
        for pair, length in zip(pairs, np.diff(cuts), strict=True):
            seconds[pair] += length
    return Agreement(_information(seconds), hits / max(proposed, 1), hits / max(true, 1), len(shared))


def _boundaries(labels: list[Label], end: Seconds) -> list[Seconds]:
    """The utterance's own start and end are known, and so do not count."""
    times = {round(time, 4) for label in labels for time in (label.start, label.end)}
    return sorted(time for time in times if 0 < time < end - 1e-4)


def _matches(truth: Sequence[Seconds], guesses: Sequence[Seconds]) -> int:
    """Each boundary matches at most one other. On a line, taking the earliest match is optimal."""
    hits = place = 0
    for time in truth:
        while place < len(guesses) and guesses[place] < time - TOLERANCE - 1e-6:
            place += 1
        if place < len(guesses) and guesses[place] <= time + TOLERANCE + 1e-6:
            hits, place = hits + 1, place + 1
    return hits


def _names_at(labels: list[Label], times: list[Seconds]) -> list[str]:
    places = np.searchsorted([label.start for label in labels], times, side="right") - 1
    return [
        labels[i].name if i >= 0 and t < labels[i].end else "" for i, t in zip(places, times, strict=True)
    ]


def _information(seconds: Counter[tuple[str, str]]) -> float:
    if not seconds:
        return 0.0
    shares = np.array(list(seconds.values())) / seconds.total()
    sides = [
        np.bincount(np.unique(names, return_inverse=True)[1], shares) for names in zip(*seconds, strict=True)
    ]
    first, second, joint = (-float(part @ np.log(part)) for part in (*sides, shares))
    return 2 * (first + second - joint) / (first + second) if first + second > 1e-9 else 1.0
