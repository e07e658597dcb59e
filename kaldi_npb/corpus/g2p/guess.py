"""Guesses how words are said from how a lexicon spells its own."""

import re
import unicodedata
from collections.abc import Sequence

from kaldi_npb.corpus.g2p.graphones import Spelled
from kaldi_npb.corpus.g2p.joint_sequence import MAX_LETTERS, JointSequenceModel
from kaldi_npb.corpus.g2p.letters import base_letter, letters_of
from kaldi_npb.corpus.text.spelling import case_is_phonemic, folded, plain

_KNOWN_SHARE = 2 / 3  # of a word's letters, below which it is not guessed
_TONE_SHARE = 0.05  # of a lexicon's words: if more have digits, these mark tones and are not numbers


def guess_pronunciations(lexicon: Sequence[Spelled], words: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """Phones for those of `words` that allow a guess: not numbers, symbols or words of another script."""
    if not words or not lexicon:
        return {}
    if _is_spelled_by_letters(lexicon):
        return spell_in(words, {phone for _, phones in lexicon for phone in phones})
    if all(phones == (word,) for word, phones in lexicon):  # whole words are the units
        return {}
    form = plain if case_is_phonemic([word for word, _ in lexicon]) else folded
    entries = [(unicodedata.normalize("NFD", form(word)), phones) for word, phones in lexicon]
    has_tones = sum(bool(re.search(r"\D\d", word)) for word, _ in entries) > _TONE_SHARE * len(entries)
    letters = {word: unicodedata.normalize("NFD", form(word)) for word in words}
    letters = {
        word: own for word, own in letters.items() if not re.search(r"^\d" if has_tones else r"\d", own)
    }
    if not letters:
        return {}
    model, known = JointSequenceModel(entries), dict(reversed(entries))
    spellings = {}
    for word, own in letters.items():
        kept = "".join(letter for letter in own if letter in model.letters)
        if _mostly_kept(own, kept) and len(kept) <= MAX_LETTERS:
            spellings[word] = kept
    found = model.pronounce([each for each in spellings.values() if each not in known]) | known
    return {word: found[each] for word, each in spellings.items() if found[each]}


def spell_in(words: Sequence[str], units: set[str]) -> dict[str, tuple[str, ...]]:
    """Each word by its letters. A letter that is no unit loses its marks, or else is left out."""
    found = {}
    for word in words:
        letters = letters_of(word)
        nearest = (letter if letter in units else base_letter(letter) for letter in letters)
        kept = tuple(letter for letter in nearest if letter in units)
        if _mostly_kept(letters, kept):
            found[word] = kept
    return found


def _mostly_kept(letters: Sequence[str], kept: Sequence[str]) -> bool:
    wanted, have = (sum(letter[0].isalpha() for letter in each) for each in (letters, kept))
    return have >= _KNOWN_SHARE * wanted > 0


def _is_spelled_by_letters(lexicon: Sequence[Spelled]) -> bool:
    return all(phones == letters_of(word) for word, phones in lexicon)
