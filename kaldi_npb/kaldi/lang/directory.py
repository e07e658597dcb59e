"""Langs in and out: from a lang directory, a dict directory, a lexicon or bare words; to a lang directory."""

from pathlib import Path

from kaldi_npb.errors import InputError
from kaldi_npb.kaldi.lang.language import Lang, Pronunciation
from kaldi_npb.kaldi.lang.prepare_lang import dict_lang, lexicon_in, lexicon_lang, word_lang
from kaldi_npb.kaldi.lang.reader import read_lang_folder
from kaldi_npb.kaldi.lang.writer import write_lang

__all__ = ["Lang", "Pronunciation", "is_lang_folder", "read_lang", "word_lang", "write_lang"]


def is_lang_folder(path: Path) -> bool:
    return (path / "L.fst").exists() or (path / "phones").is_dir()


def read_lang(path: Path, oov: str | None = None, position_dependent: bool = False) -> Lang:
    """`oov` stands for unknown words. A lang directory has settled `position_dependent` already."""
    path = Path(path)
    if is_lang_folder(path):
        return read_lang_folder(path, oov)
    if not path.is_dir():
        return lexicon_lang(path, oov, position_dependent)
    if lexicon := lexicon_in(path):
        return dict_lang(lexicon, oov, position_dependent)
    raise InputError(
        f"{path}: has neither L.fst nor lexicon.txt.\n"
        "Give a Kaldi lang directory, a dict directory or a lexicon file."
    )
