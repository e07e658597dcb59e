"""The segments that training starts from: given labels, or an even cut of the transcript."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Seconds
from kaldi_npb.corpus.labels.read import Label
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.search.aligner import TOO_SHORT

_SHORTEST_PAUSE = 3  # frames


class Script(NamedTuple):
    """What is known of an utterance beforehand."""

    words: tuple[int, ...]
    labels: list[Label] | None = None


@dataclass(frozen=True)
class FirstGuess:
    """Gives an utterance's first segments from its normalised frames, or else the reason why it has none."""

    lang: Lang
    frame_shift: Seconds
    source: Path | None  # of the labels, if there are any
    phones: dict[str, int]  # by label

    def __call__(self, script: Script, raw: Floats) -> Alignment | str:
        if not script.words:
            return "empty transcript"
        if self.source is None:
            return even_cut(self.lang, script.words, raw) or TOO_SHORT
        segments = labelled_cut(self.lang, script.labels or [], self.phones, len(raw), self.frame_shift)
        return segments or f"no labels in {self.source}"


def even_cut(lang: Lang, words: Sequence[int], raw: Floats) -> Alignment | None:
    """Quiet ends are silence, and the phones share the rest. None if there are more phones than frames."""
    phones = [phone for word in words for phone in lang.pronunciations[word][0].phones]
    if not 0 < len(phones) <= len(raw):
        return None
    start, end = 0, len(raw)
    if lang.optional_silence is not None:
        # The first MFCC is loudness. With other features this is only a poorer first guess.
        ranked = np.sort(_without_digital_silence(raw)[:, 0])
        edge = len(ranked) // 20
        loud = np.flatnonzero(raw[:, 0] >= 0.6 * ranked[edge] + 0.4 * ranked[-1 - edge])
        if len(loud) and loud[-1] - loud[0] >= 3 * len(phones):
            start = loud[0] if loud[0] >= _SHORTEST_PAUSE else 0
            end = loud[-1] + 1 if end - loud[-1] > _SHORTEST_PAUSE else end
    bounds = start + (end - start) * np.arange(len(phones) + 1) // len(phones)
    pause = lang.optional_silence or 0
    return _segments([0, *bounds, len(raw)], [pause, *phones, pause])


def _without_digital_silence(raw: Floats) -> Floats:
    """Its frames are all the same, and so quiet that beside them every real pause would count as speech."""
    mute = (raw == raw[raw[:, 0].argmin()]).all(axis=1)
    return raw[~mute] if _SHORTEST_PAUSE <= mute.sum() < len(raw) else raw


def labelled_cut(
    lang: Lang, labels: list[Label], phones: dict[str, int], frames: int, frame_shift: Seconds
) -> Alignment | None:
    """Gaps become silence. Labels that overlap, or run past the last frame, are trimmed."""
    bounds, chosen = [0], []
    for label in labels:
        start, end = (
            min(max(round(time / frame_shift), bounds[-1]), frames) for time in (label.start, label.end)
        )
        bounds += [start if start - bounds[-1] >= _SHORTEST_PAUSE else bounds[-1], end]
        chosen += [lang.optional_silence or 0, phones[label.name]]
    if not bounds[-1]:
        return None
    bounds[-1] = bounds[-1] if frames - bounds[-1] >= _SHORTEST_PAUSE else frames
    return _segments([*bounds, frames], [*chosen, lang.optional_silence or 0])


def _segments(bounds: list[int], phones: list[int]) -> Alignment:
    """Without the empty ones. Each unit has a single state as yet."""
    lengths = np.diff(bounds)
    kept = np.array(phones)[lengths > 0]
    states = np.repeat(np.where(kept > 0, 0, -1), lengths[lengths > 0]).astype(np.int32)
    return Alignment(np.unique(bounds), kept, np.full(len(kept), -1), states)
