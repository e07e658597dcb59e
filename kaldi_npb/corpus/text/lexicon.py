"""Pronunciation lexicons: Kaldi's `lexicon.txt` and `lexiconp.txt`, and CMU, Sphinx and MFA dictionaries."""

import re
from dataclasses import dataclass
from pathlib import Path

from kaldi_npb.corpus.text.lines import collecting, read_fields
from kaldi_npb.errors import InputError

EPSILON, SENTENCE_START, SENTENCE_END = NOT_WORDS = ("<eps>", "<s>", "</s>")

_VARIANT = re.compile(r"(.+)\([0-9]+\)")
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


@dataclass(frozen=True)
class Entry:
    word: str
    phones: tuple[str, ...]
    probability: float = 1.0
    line: int = 0


def is_disambiguation(symbol: str) -> bool:
    return symbol.startswith("#") and re.fullmatch(r"#([0-9]+|nonterm.*)", symbol) is not None


def read_lexicon(path: Path, problems: list[str] | None = None) -> list[Entry]:
    """The distinct pronunciations in the file's order. Given `problems`, bad lines are listed there."""
    rows = [
        (number, _without_comment(fields)) for number, fields in read_fields(path) if not _is_comment(fields)
    ]
    words = {fields[0] for _, fields in rows}
    # A whole number may be a phone's name, so it is a probability only if the whole column could be.
    has_column = path.name.startswith("lexiconp") or all(
        len(fields) > 2 and _NUMBER.fullmatch(fields[1]) and _value(fields[1]) <= 1 for _, fields in rows
    )
    entries: dict[tuple[str, tuple[str, ...]], Entry] = {}
    for number, (word, *rest) in rows:
        if (variant := _VARIANT.fullmatch(word)) and variant[1] in words:
            word = variant[1]
        if word not in NOT_WORDS:  # Sphinx lists the sentence marks as silent words
            with collecting(problems):
                probability, phones = _split_probability(rest, has_column, f"{path}:{number}")
                _check(word, phones, f"{path}:{number}")
                entries.setdefault((word, phones), Entry(word, phones, probability, number))
    if not entries:
        raise InputError(f"{path}: holds no words.\nWrite one word to a line, followed by its phones.")
    return list(entries.values())


def check_phone_name(phone: str, place: str) -> None:
    if phone == EPSILON or is_disambiguation(phone):
        raise InputError(f'{place}: Kaldi reserves the phone name "{phone}".\nRemove or rename it.')


def _check(word: str, phones: tuple[str, ...], place: str) -> None:
    if not phones:
        raise InputError(
            f'{place}: "{word}" has no phones.\nWrite the word and then its phones, with spaces between them.'
        )
    if word == "#0":
        raise InputError(f'{place}: Kaldi reserves the word "#0".\nRemove or rename it.')
    for phone in phones:
        check_phone_name(phone, place)


def _is_comment(fields: list[str]) -> bool:
    """`;;;` and `##` always start a comment. A lone `#` may be a word, but not one with lower-case prose."""
    if fields[0] == "#":
        return len(fields) == 1 or any(len(field) > 3 and field.isalpha() for field in fields[1:])
    return fields[0].startswith(";;;") or fields[0] == "##"


def _without_comment(fields: list[str]) -> list[str]:
    """Drops CMUdict's trailing notes, as in `aalborg AO1 L B AO0 R G # place, danish`."""
    if "#" in fields[2:]:
        start = fields.index("#", 2)
        if _is_comment(fields[start:]) and start + 1 < len(fields):
            return fields[:start]
    return fields


def _split_probability(fields: list[str], has_column: bool, place: str) -> tuple[float, tuple[str, ...]]:
    """Up to three more numbers, about silence, may follow the probability. They are not used."""
    count = int(has_column and bool(fields))
    while count < min(4, len(fields)) and _NUMBER.fullmatch(fields[count]) and not fields[count].isdigit():
        count += 1
    if not count:
        return 1.0, tuple(fields)
    if not (_NUMBER.fullmatch(fields[0]) and 0 < _value(fields[0]) <= 1):
        raise InputError(
            f'{place}: "{fields[0]}" is not a pronunciation probability.\n'
            "Write the word, a number above 0 and at most 1, and then the phones."
        )
    return _value(fields[0]), tuple(fields[count:])


def _value(number: str) -> float:
    return float(number.replace(",", "."))
