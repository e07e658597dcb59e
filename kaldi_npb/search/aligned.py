"""An aligned utterance: the times of its words, phones and states, and how far to trust them."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from kaldi_npb.arrays import Bools, Floats, Seconds
from kaldi_npb.corpus.labels.read import Label
from kaldi_npb.corpus.utterances import Utterance
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.scoring import aligned_events

DOUBTFUL = 0.5  # a word with less confidence is marked
ANY_SPEECH_PHONE = "spn"  # the one phone of a word that was aligned as any speech; Kaldi's "spoken noise"

Mark = Literal["", "doubtful", "unplaced"]


class TimedWord(NamedTuple):
    """A word of the transcript. An unplaced one was not found: it starts and ends where it was expected."""

    place: int  # in the transcript that was aligned, from 0
    start: Seconds
    end: Seconds
    confidence: float  # from 0 to 1, and 0 if unplaced
    mark: Mark


@dataclass(frozen=True, eq=False)
class Aligned:
    """Times count from the utterance's start, and may fall between frames.

    A segment of phone 0 is sound that no phone stands for: a word of `ANY_SPEECH`, or else untranscribed.
    """

    utterance: Utterance
    alignment: Alignment
    score: float  # see `utterance_scores`
    times: Floats  # (segments + 1,) the alignment's bounds in seconds
    confidences: Floats  # (words,) for every word of the transcript

    def words(self) -> list[TimedWord]:
        """Every word of the transcript, in order."""
        positions, places = self.alignment.positions, np.arange(len(self.confidences))
        spoken = np.flatnonzero(positions >= 0)
        first, after = (np.searchsorted(positions[spoken], places, side) for side in ("left", "right"))
        starts = np.append(self.times[spoken], self.times[-1])[first]
        ends = np.append(self.times[0], self.times[spoken + 1])[after]
        starts = np.where(first < after, starts, ends)
        marks = np.where(first == after, "unplaced", np.where(self.confidences < DOUBTFUL, "doubtful", ""))
        columns = places, starts.round(6), ends.round(6), self.confidences, marks
        return list(map(TimedWord, *(column.tolist() for column in columns)))

    def untranscribed(self) -> list[tuple[Seconds, Seconds]]:
        """The stretches of speech or other sound that the transcript has no words for."""
        segments = np.flatnonzero(self._untranscribed())
        times = self.times.round(6).tolist()
        return [(times[segment], times[segment + 1]) for segment in segments]

    def phones(self, model: AcousticModel) -> list[Label]:
        """Silence included. Untranscribed stretches have no label."""
        names = [model.phones[phone] if phone else ANY_SPEECH_PHONE for phone in self.alignment.phones]
        labels = _labels(names, self.times)
        return [labels[segment] for segment in np.flatnonzero(~self._untranscribed())]

    def states(self, model: AcousticModel) -> list[Label]:
        """Each is named by its phone and its state, as `AA/0`. Segments of phone 0 have none."""
        events, runs = aligned_events(self.alignment, self.alignment.bounds[[0, -1]])
        names = [f"{model.phones[phone]}/{state}" for _, phone, _, state in events.tolist()]
        labels = _labels(names, np.interp(runs, self.alignment.bounds, self.times))
        return [labels[run] for run in np.flatnonzero(events[:, 1])]

    def _untranscribed(self) -> Bools:
        return (self.alignment.phones == 0) & (self.alignment.positions < 0)


def _labels(names: list[str], times: Floats) -> list[Label]:
    rounded = times.round(6).tolist()
    return list(map(Label, names, rounded, rounded[1:]))
