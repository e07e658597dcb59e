"""Spelling words by their letters, for a language without a lexicon."""

import unicodedata

from kaldi_npb.corpus.text.spelling import is_wordlike, lower, plain

_SILENT = '-_.,/\\()[]{}<>"*#'


def letters_of(word: str) -> tuple[str, ...]:
    """A word's letters in lower case, or none if it is a number or a symbol, whose sound they do not give.

    Accents, tone marks and marks of length stay with their letter. Hangul syllables come apart.
    """
    if not any(character.isalpha() for character in word) or word[0].isdigit():
        return ()
    letters: list[str] = []
    for character in unicodedata.normalize("NFD", lower(plain(word))):
        if letters and _modifies(character):
            letters[-1] += character
        elif character not in _SILENT and not character.isspace():
            letters.append(character)
    return tuple(unicodedata.normalize("NFC", letter) for letter in letters)


def base_letter(letter: str) -> str:
    return unicodedata.normalize("NFD", letter)[0]


def _modifies(character: str) -> bool:
    """The vowel signs of Indic scripts, Arabic and Hebrew are sounds of their own, so they do not."""
    is_accent = "\u0300" <= character <= "\u036f" or "\u1dc0" <= character <= "\u1dff"
    is_silent_sign = unicodedata.combining(character) in (7, 8, 9, 107)  # nukta, voicing, virama, Thai tone
    is_modifier = unicodedata.category(character) in ("Lm", "Sk", "No", "Nd") and is_wordlike(character)
    return is_accent or is_silent_sign or is_modifier or character == ":"
