"""The segments that training starts from: given labels, or an even cut of the transcript."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from kaldi_npb.arrays import Floats, Seconds
from kaldi_npb.corpus.labels import Label, read_labels
from kaldi_npb.corpus.utterances import Corpus
from kaldi_npb.errors import InputError, some_of
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.kaldi.alignments import archives_in, read_alignments
from kaldi_npb.kaldi.lang import Lang
from kaldi_npb.kaldi.language import without_position

_SILENCES = {"", "sil", "sp", "<eps>", "<sil>", "pau", "h#"}  # as aligners label it
_SHORTEST_PAUSE = 3  # frames


def even_cut(lang: Lang, words: Sequence[int], raw: Floats) -> Alignment | None:
    """Quiet ends are silence, and the phones share the rest. None if there are more phones than frames."""
    phones = [phone for word in words for phone in lang.pronunciations[word][0].phones]
    if not 0 < len(phones) <= len(raw):
        return None
    start, end = 0, len(raw)
    if lang.optional_silence is not None:
        # The first MFCC is loudness. With other features this is only a poorer first guess.
        ranked = np.sort(raw[:, 0])
        loud = np.flatnonzero(raw[:, 0] >= 0.6 * ranked[end // 20] + 0.4 * ranked[-1 - end // 20])
        if len(loud) and loud[-1] - loud[0] >= 3 * len(phones):
            start = loud[0] if loud[0] >= _SHORTEST_PAUSE else 0
            end = loud[-1] + 1 if end - loud[-1] > _SHORTEST_PAUSE else end
    bounds = start + (end - start) * np.arange(len(phones) + 1) // len(phones)
    pause = lang.optional_silence or 0
    return _segments([0, *bounds, len(raw)], [pause, *phones, pause])


def read_segments(path: Path, corpus: Corpus, frame_shift: Seconds, tier: str) -> dict[str, list[Label]]:
    """Labels from a Kaldi alignment directory, or from any kind of label file."""
    if not (path.is_dir() and archives_in(path)):
        return read_labels(path, corpus, tier)
    return {
        name: [Label(phone, start * frame_shift, end * frame_shift) for phone, start, end in segments]
        for name, segments in read_alignments(path).items()
    }


def is_silence(label: str) -> bool:
    return without_position(label).casefold() in _SILENCES


def phones_of_labels(lang: Lang, labels: dict[str, list[Label]], path: str) -> dict[str, int]:
    """The phone that each label stands for. Word positions and, where nothing else fits, case are ignored."""
    exact = {name: phones[0] for name, phones in lang.units.items()}
    exact |= {name: phone for phone, name in enumerate(lang.phones) if phone}
    loose = dict.fromkeys(_SILENCES, lang.optional_silence or 0)
    loose |= {name.casefold(): phone for name, phone in exact.items()}
    found = {
        name: exact.get(name) or exact.get(without_position(name)) or loose.get(name.casefold(), 0)
        for name in {label.name for part in labels.values() for label in part}
    }
    if unknown := sorted(name for name, phone in found.items() if not phone):
        where = next(key for key, part in labels.items() if any(label.name == unknown[0] for label in part))
        raise InputError(
            f'{path}: utterance "{where}" has the label "{unknown[0]}", which is no unit of the lang. '
            f"Unknown labels: {some_of(unknown)}.\nGive the lang whose phones these labels are."
        )
    return found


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
