"""Labels that the user brings, as the phones of a lang."""

from collections.abc import Iterable
from pathlib import Path

from kaldi_npb.arrays import Seconds
from kaldi_npb.corpus.labels.read import Labels, read_labels
from kaldi_npb.corpus.utterances import Corpus
from kaldi_npb.errors import InputError, some_of
from kaldi_npb.kaldi.alignments import archives_in, read_alignments
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.kaldi.lang.language import without_position

_SILENCES = {"", "sil", "sp", "<eps>", "<sil>", "pau", "h#"}  # as aligners label it


def read_segments(path: Path, corpus: Corpus, frame_shift: Seconds, lang: Lang | None = None) -> Labels:
    """Labels from a Kaldi alignment directory, or from any kind of label file.

    They are the phone tier; or the word tier, if it alone names units of `lang`.
    """
    if path.is_dir() and archives_in(path):
        return read_alignments(path, frame_shift, lang.phones if lang else None)
    errors = []
    for tier in ("phone", "word"):
        try:
            labels = read_labels(path, corpus, tier)
            if lang is not None:
                phones_of_labels(lang, labels, path)
            return labels
        except InputError as error:
            errors.append(error)
    raise errors[0]


def is_silence(label: str) -> bool:
    return without_position(label).casefold() in _SILENCES


def phones_of_labels(lang: Lang, labels: Labels, path: Path) -> dict[str, int]:
    """The phone that each label stands for. Word positions and, where nothing else fits, case are ignored."""
    found = _phones_named(lang, {label.name for part in labels.values() for label in part})
    if unknown := sorted(name for name, phone in found.items() if not phone):
        where = next(key for key, part in labels.items() if any(label.name == unknown[0] for label in part))
        raise InputError(
            f'{path}: utterance "{where}" has the label "{unknown[0]}", which is no unit of the lang. '
            f"Unknown labels: {some_of(unknown)}.\nGive the lang whose phones these labels are."
        )
    return found


def _phones_named(lang: Lang, names: Iterable[str]) -> dict[str, int]:
    exact = {name: phones[0] for name, phones in lang.units.items()}
    exact |= {name: phone for phone, name in enumerate(lang.phones) if phone}
    loose = dict.fromkeys(_SILENCES, lang.optional_silence or 0)
    loose |= {name.casefold(): phone for name, phone in exact.items()}
    return {
        name: exact.get(name)
        or exact.get(without_position(name))
        or loose.get(name.casefold())
        or loose.get(without_position(name).casefold(), 0)
        for name in names
    }
