"""Parsers of single label files: CTM, Praat's TextGrid, and TIMIT's .phn and .wrd."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, count
from pathlib import Path
from typing import NamedTuple

from kaldi_npb.arrays import Seconds
from kaldi_npb.corpus.text.lines import parse_seconds, read_fields, read_text
from kaldi_npb.errors import InputError


class Label(NamedTuple):
    name: str
    start: Seconds
    end: Seconds


# Praat reads only strings and free-standing numbers, which is why its long and short forms are one format.
_PRAAT_TOKEN = re.compile(r'"((?:[^"]|"")*+)"|![^\n]*|\[[^\]\n]{0,20}\]|(?<![^\s=])([-+.\d][^\s"]*)')


def checked_label(name: str, start: Seconds, end: Seconds, place: str) -> Label:
    if end < start:
        raise InputError(f'{place}: "{name}" ends at {end:g} s, before its start.\nCorrect its times.')
    return Label(name, start, end)


def read_ctm(path: Path) -> dict[str, dict[str, list[Label]]]:
    """Labels by utterance or recording, then by channel."""
    labels: dict[str, dict[str, list[Label]]] = defaultdict(lambda: defaultdict(list))
    for number, fields in read_fields(path):
        place = f"{path}:{number}"
        if fields[0].startswith(";;"):
            continue
        if len(fields) < 5:
            raise InputError(f"{place}: this is not a CTM line.\nWrite: ID CHANNEL START DURATION LABEL")
        start, duration = (parse_seconds(field, place) for field in fields[2:4])
        labels[fields[0]][fields[1]].append(checked_label(fields[4], start, start + duration, place))
    return dict(labels)


def read_timit(path: Path, sample_rate: int) -> list[Label]:
    labels = []
    for number, fields in read_fields(path):
        place = f"{path}:{number}"
        if len(fields) != 3 or not all(re.fullmatch("[0-9]{1,11}", field) for field in fields[:2]):
            raise InputError(f"{place}: this is not a TIMIT label.\nWrite: FIRST_SAMPLE END_SAMPLE LABEL")
        labels.append(
            checked_label(fields[2], int(fields[0]) / sample_rate, int(fields[1]) / sample_rate, place)
        )
    return labels


def read_textgrid(path: Path) -> dict[str, list[Label]]:
    """The interval tiers by name, without their empty intervals. A name that recurs gains a number.

    praatio's parser is not used: it drops minus signs, and accepts a short-form file that is cut short.
    """
    tokens = _PraatTokens(path)
    if not tokens.string().startswith("ooTextFile") or tokens.string() != "TextGrid":
        raise tokens.error()
    tokens.seconds(), tokens.seconds()
    tiers: dict[str, list[Label]] = {}
    for _ in range(tokens.count()):
        kind, name = tokens.string(), tokens.string()
        tokens.seconds(), tokens.seconds()
        if kind not in ("IntervalTier", "TextTier"):
            raise tokens.error()
        labels = []
        for _ in range(tokens.count()):
            times = [tokens.seconds() for _ in range(2 if kind == "IntervalTier" else 1)]
            if text := tokens.string():
                labels.append(checked_label(text, times[0], times[-1], tokens.place))
        if kind == "IntervalTier":
            names = chain([name], (f"{name} {number}" for number in count(2)))
            tiers[next(each for each in names if each not in tiers)] = labels
    tokens.expect_end()
    return tiers


class _PraatTokens:
    def __init__(self, path: Path) -> None:
        self._path, self._line = path, 1
        self._tokens = self._scan(read_text(path))

    @property
    def place(self) -> str:
        return f"{self._path}:{self._line}"

    def error(self) -> InputError:
        return InputError(
            f"{self.place}: this is not a whole TextGrid, or its counts are wrong.\n"
            "Save it from Praat as a text file, long or short."
        )

    def string(self) -> str:
        return self._next(1).replace('""', '"').strip()

    def seconds(self) -> Seconds:
        return parse_seconds(self._next(2), self.place)

    def count(self) -> int:
        if not re.fullmatch("[0-9]{1,9}", field := self._next(2)):
            raise self.error()
        return int(field)

    def expect_end(self) -> None:
        if next(self._tokens, None):
            raise self.error()

    def _next(self, group: int) -> str:
        token = next(self._tokens, None)
        if token is None or token[group] is None:
            raise self.error()
        return token[group]

    def _scan(self, text: str) -> Iterator[re.Match[str]]:
        counted = 0
        for token in _PRAAT_TOKEN.finditer(text):
            if token.lastindex:
                self._line += text.count("\n", counted, token.start())
                counted = token.start()
                yield token


def file_stem(name: str) -> str:
    """An id as a file name on any system. What a name cannot hold is escaped as in a URL."""
    stem = re.sub(r'^[.-]|[\0-\x1f/\\%:*?"<>|]', lambda match: f"%{ord(match[0]):02X}", name)
    if len(stem.encode()) > 200:
        stem = f"{stem[:40]}-{hashlib.sha256(name.encode()).hexdigest()[:20]}"
    return stem
