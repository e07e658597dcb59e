"""When two spellings are the same word, and which marks belong to a language's spelling."""

import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable
from functools import cache

APOSTROPHES = "'’‘‛`´′＇ʼʻꞌ"
HYPHENS = "-‐‑﹣－"
_NEVER_LETTERS = '.,"()[]{}<>-_/\\–—…“”„«»'
_LETTER_SHARE = 0.01  # of the words, which a mark must be in to count as a letter


@cache
def is_wordlike(character: str) -> bool:
    """Letters, digits, and the accents and tone letters that go with them."""
    kind = unicodedata.category(character)
    if "\ufe00" <= character <= "\ufe0f":  # these choose an emoji's style
        return False
    return kind[0] in "LMN" or (kind == "Sk" and ord(character) > 0x2B0 and ord(character) < 0xA800)


@cache
def _plain(character: str) -> str:
    if character in APOSTROPHES:
        return "'"
    if character in HYPHENS:
        return "-"
    if unicodedata.category(character) == "Cf" or character == "\u0640":  # invisible, or Arabic's stretching
        return ""
    if unicodedata.decomposition(character).startswith(("<super>", "<sub>")):  # aspiration and tones
        return character
    return unicodedata.normalize("NFKC", character) if is_wordlike(character) else character


def plain(word: str) -> str:
    """A word without the choices of its typesetter: kinds of apostrophe and hyphen, ligatures, widths."""
    if word.isascii():
        return word.replace("`", "'")
    return unicodedata.normalize("NFC", "".join(map(_plain, word)))


def lower(word: str) -> str:
    """Lower case, in which Turkish İ gains no second dot."""
    return unicodedata.normalize("NFC", word.replace("İ", "i").lower())


def folded(word: str) -> str:
    """The form in which all ways to type a word are equal."""
    return unicodedata.normalize("NFC", lower(plain(word)).casefold())


def case_is_phonemic(words: Collection[str]) -> bool:
    """Whether capitals are letters of their own, as in SAMPA or Buckwalter's Arabic."""
    mixed = sum(word[1:] != word[1:].lower() and word != word.upper() for word in words)
    return mixed > 0.1 * len(words)


class Marks:
    """The punctuation that a language spells with, such as a colon for length or ! for a click."""

    def __init__(self, words: Collection[str], from_lexicon: bool) -> None:
        """Outside a lexicon, a mark at a word's edge may be punctuation, so only those within words count."""
        counts: Counter[tuple[str, str]] = Counter()
        for word in words:
            if not word.isalnum():
                counts.update(set(_marks_beside_letters(plain(word), from_lexicon)))
        common = [pair for pair, count in counts.items() if count >= _LETTER_SHARE * len(words)]
        always = set() if from_lexicon else {"'"}
        self.before = {mark for mark, side in common if side == "before"} | always
        self.after = {mark for mark, side in common if side == "after"} | always


def _marks_beside_letters(word: str, at_edges: bool) -> Iterable[tuple[str, str]]:
    for match in re.finditer(r"[\W_]", word):
        mark, place = match[0], match.start()
        if mark in _NEVER_LETTERS or is_wordlike(mark):
            continue
        after, before = (
            bool(side) and is_wordlike(side) and not side.isdigit()
            for side in (word[:place][-1:], word[place + 1 : place + 2])
        )
        if at_edges or (after and before):
            yield from [(mark, "after")] * after + [(mark, "before")] * before


class Vocabulary:
    """A lexicon's words, found however they are typed."""

    def __init__(self, words: Iterable[str], marks: Marks) -> None:
        self.marks = marks
        self._exact = set(words)
        # Where words differ only in form, the one in lower case serves a word that starts a sentence.
        ordered = sorted(self._exact, key=lambda word: (word == word.lower(), word))
        self._forms = [(form, {form(word): word for word in ordered}) for form in (plain, lower, folded)]
        if len(self._forms[-1][1]) < len(self._exact) and case_is_phonemic(self._exact):
            self._forms[1:] = [(lambda word: plain(lower(word[:1]) + word[1:]), self._forms[0][1])]

    def find(self, typed: str) -> str | None:
        """The lexicon's spelling of a word, if it has the word."""
        if typed in self._exact:
            return typed
        for spelling in (typed, typed.replace("I", "ı")):  # Turkish
            for form, words in self._forms:
                if word := words.get(form(spelling)):
                    return word
        return None
