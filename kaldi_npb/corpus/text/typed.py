"""From a transcript as people type it to the words that were said."""

import html
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, pairwise
from typing import NamedTuple

from kaldi_npb.corpus.text.lexicon import NOT_WORDS
from kaldi_npb.corpus.text.spelling import Vocabulary, is_wordlike, plain

_EVENT = (
    r"laugh|chuckl|giggl|cough|sigh|breath|inhal|exhal|sniff|sneez|throat|noise|music|applau|pause"
    r"|silence|inaudible|unintelligible|unclear|indistinct|crosstalk|overlap"
)
_MARKUP = re.compile(
    rf"""\[[^\[\]]{{0,200}}\] | \{{[^{{}}]{{0,200}}\}}  # [door slams], {{cough}}
    | <(?:[^<>\s]{{1,60}}\s?/?|[^<>=]{{1,60}}=[^<>]{{1,200}})>  # <noise>, <i>, <font color="red">
    | <!--.{{0,200}}?--> | <v\s[^<>]{{1,60}}> | \+\+\w+\+\+  # a comment, WebVTT's voice, Sphinx's ++BREATH++
    | (?:\(\(?|[*<])\s?(?:\w+\s)?(?:{_EVENT})\w*(?:\s\w+)?\s?(?:\)\)?|[*>])  # (laughs)
    | \((?:\d*\.\d+|[\d:]+:\d\d)\) | \d\d:\d\d:\d\d(?:[.,]\d+)?  # a pause's length, a time stamp
    | (?<!\S)&=\S+ | \x15[\d_]+\x15  # CHAT's events and time bullets
    | \x1b\[[\d;]{{0,20}}m  # a terminal's colours
    """,
    re.VERBOSE | re.IGNORECASE,
)
_INLINE_TAG = re.compile(r"</?(?:i|b|u|em|strong|span|font)\b|\[[^\]]*\]", re.IGNORECASE)
_SPOKEN_SYMBOLS = set("&%$€£¥₹°§")
# Thai, Lao, Myanmar, Khmer, kana and Han are written without spaces.
_UNSPACED = re.compile(
    "[\u0e00-\u0eff\u1000-\u109f\u1780-\u17ff\u3005\u3041-\u30ff\u3400-\u9fff\U00020000-\U000323af]"
)
_MAX_PARTS = 16  # of one word of the lexicon: its letters, in a script without spaces
_MAX_CLITIC = 8  # characters, as in "puisqu'"
_MAX_MARKS = 3  # at a word's edge that may be part of it

# What a reading costs, where a word of the lexicon costs 1: one that is there only without its inner marks;
# each unknown run of letters; and each side of a cut at a mark of the spelling that no clitic accounts for.
_RESPELLED, _UNKNOWN, _CUT = 2.5, 5, 20


class Word(NamedTuple):
    spelling: str  # as typed, without the punctuation around it
    entry: str | None  # the lexicon's spelling, or None if it lacks the word


class WordReader:
    """Looks each token up as it stands, and takes away only what the lexicon does not know."""

    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary, self._find = vocabulary, vocabulary.find
        self._read: dict[str, list[Word]] = {}
        self.markup: Counter[str] = Counter()  # what was left out as notes and tags

    def words(self, tokens: Sequence[str]) -> list[Word]:
        """The words of one utterance, whose `tokens` were parted by spaces."""
        tokens = [token for token in tokens if token.lower() not in NOT_WORDS]
        if not all(token.isalpha() or self._find(token) for token in tokens):
            text = re.sub(r"&#?\w+;", lambda entity: html.unescape(entity[0]), " ".join(tokens))
            tokens = self._unquoted(_MARKUP.sub(self._without_markup, text).split())
        for token in tokens:
            if token not in self._read:
                self._read[token] = self._words_of(token)
        return [word for token in tokens for word in self._read[token]]

    def _without_markup(self, match: re.Match[str]) -> str:
        if self._find(match[0]):
            return f" {match[0]} "
        self.markup[match[0]] += 1
        before, after = match.string[match.start() - 1 : match.start()], match.string[match.end() :][:1]
        parts_words = match[0][0] == "[" and before.isalpha() and after.isalpha()
        return "" if _INLINE_TAG.match(match[0]) and not parts_words else " "

    def _unquoted(self, tokens: list[str]) -> list[str]:
        """Takes away single quotes that come in pairs, which would otherwise pass for apostrophes."""
        opened = None
        for place, token in enumerate(tokens):
            if token.isalpha():
                continue
            start, end = _core(token)
            if plain(token[:start]).endswith("'") and not self._find(token[start - 1 : end]):
                opened = place, start - 1
            closing = next((at for at in range(end, len(token)) if plain(token[at]) == "'"), None)
            if opened and closing is not None and (place, closing) != opened:
                for where, at in ((place, closing), opened):
                    tokens[where] = f'{tokens[where][:at]}"{tokens[where][at + 1 :]}'
                opened = None
        return tokens

    def _words_of(self, token: str) -> list[Word]:
        if entry := self._find(token):
            return [Word(token, entry)]
        start, end = _core(token)
        if start == end:
            return [Word(symbol, self._find(symbol)) for symbol in token if symbol in _SPOKEN_SYMBOLS]
        return _Token(token, self._vocabulary).words()


def _core(token: str) -> tuple[int, int]:
    """The span from a token's first letter or digit to its last. An apostrophe is neither, in any shape."""
    inside = [place for place, character in enumerate(token) if _is_letter(character)]
    return (inside[0], inside[-1] + 1) if inside else (0, 0)


def _is_letter(character: str) -> bool:
    return is_wordlike(character) and character != "ʼ"


class _Token:
    """A token as runs of letters with marks between them, and the best way to join the runs into words."""

    def __init__(self, text: str, vocabulary: Vocabulary) -> None:
        self._text, self._find = text, vocabulary.find
        self._before, self._after = vocabulary.marks.before, vocabulary.marks.after
        self._runs = list(_runs(text))

    def words(self) -> list[Word]:
        """Prefers few unknown runs, and then few words."""
        best: list[tuple[float, int, Word]] = [(0.0, 0, Word("", None))]
        for last in range(1, len(self._runs) + 1):
            options = [
                (best[first][0] + cost, first, word)
                for first in range(max(last - _MAX_PARTS, 0), last)
                for cost, word in self._readings(first, last)
            ]
            best.append(min(options, key=lambda option: option[:2]))
        words, last = [], len(self._runs)
        while last:
            _, last, word = best[last]
            words.append(word)
        return words[::-1]

    def _readings(self, first: int, last: int) -> Iterator[tuple[float, Word]]:
        """Ways to read these runs as one word, each with a cost."""
        start, end = self._runs[first][0], self._runs[last - 1][1]
        lead, trail = self._gap(first), self._gap(last)
        gaps = [plain(self._gap(run)) for run in range(first + 1, last)]
        # A mark of the spelling stays with its word, or at least with one of the two beside it.
        left = _count(reversed(lead), self._before) if first == 0 else 0
        right = _count(trail, self._after) if last == len(self._runs) else 0
        left += _count(lead[-1:], _SPOKEN_SYMBOLS) * self._text[start].isdigit()
        right += _count(trail[:1], _SPOKEN_SYMBOLS) * self._text[end - 1].isdigit()
        cuts = _CUT * (self._binds(first) + self._binds(last))
        edges = [
            (more_left, more_right)
            for more_left in range(left, min(len(lead), _MAX_MARKS) + 1)
            for more_right in range(right, min(len(trail), _MAX_MARKS) + 1)
        ]
        for more_left, more_right in sorted(edges, key=sum, reverse=True):
            spelling = self._text[start - more_left : end + more_right]
            if entry := self._find(spelling):
                claimed = self._binds(first) * bool(more_left) + self._binds(last) * bool(more_right)
                claimed *= len(spelling) <= _MAX_CLITIC
                yield 1 + cuts - 2 * _CUT * claimed, Word(spelling, entry)
                return
        spelling = self._text[start - left : end + right]
        if entry := self._find(spelling + "."):  # Mr, U.S
            yield _RESPELLED + cuts, Word(spelling, entry)
        if gaps and set("".join(gaps)) <= set("-.()*_:"):  # to-day, U.S.A, (be)cause, so:::on
            joined = "".join(self._text[begin:stop] for begin, stop in self._runs[first:last])
            if not any(map(self._binds, range(first + 1, last))) and (entry := self._find(joined)):
                opened, closed = (spelling.count(a) > spelling.count(b) for a, b in (")(", "()"))
                yield _RESPELLED + cuts, Word("(" * opened + spelling + ")" * closed, entry)
        if all(gap in ("-", "_") or self._binds(run) for run, gap in enumerate(gaps, first + 1)):
            yield 1 + cuts + _UNKNOWN * (last - first), Word(spelling, None)

    def _gap(self, run: int) -> str:
        """The marks before a run, or after the last."""
        start = self._runs[run - 1][1] if run else 0
        return self._text[start : self._runs[run][0] if run < len(self._runs) else None]

    def _binds(self, run: int) -> bool:
        """Whether the marks before a run hold it to the one before: as in don't, ta:k and 3.5."""
        if not 0 < run < len(self._runs) or not (gap := self._gap(run)):
            return False
        between_digits = (
            self._text[self._runs[run - 1][1] - 1].isdigit() and self._text[self._runs[run][0]].isdigit()
        )
        is_spelling = set(plain(gap)) <= self._before | self._after | {"'"} and "\u200b" not in gap
        return is_spelling or (between_digits and len(gap) == 1)


def _count(marks: Iterable[str], wanted: set[str]) -> int:
    """How many of the first marks are among `wanted`."""
    count = 0
    for mark in marks:
        if count == _MAX_MARKS or (plain(mark) not in wanted and mark != "ʼ"):
            break
        count += 1
    return count


def _runs(text: str) -> Iterator[tuple[int, int]]:
    """The spans of letters and digits. In a script without spaces, each letter and its marks make one."""
    start = 0
    for is_run, characters in groupby(text, _is_letter):
        end = start + len(list(characters))
        if is_run:
            cuts = [
                place
                for place in range(start + 1, end)
                if _UNSPACED.search(text, place - 1, place + 1)
                and not unicodedata.category(text[place]).startswith("M")
            ]
            yield from pairwise([start, *cuts, end])
        start = end
