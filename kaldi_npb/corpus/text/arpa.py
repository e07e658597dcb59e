"""ARPA language models, checked and made tidy so that a strict reader takes them."""

import math
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from kaldi_npb.corpus.text.lexicon import SENTENCE_END, SENTENCE_START
from kaldi_npb.corpus.text.lines import read_lines
from kaldi_npb.errors import InputError

MAX_ORDER = 20
IMPOSSIBLE = -99.0  # the format's stand-in for the logarithm of zero

_COUNT = re.compile(r"ngram\s+([0-9]{1,3})\s*=\s*([0-9]{1,15})", re.IGNORECASE)
_SECTION = re.compile(r"\\([0-9]{1,3})-grams:", re.IGNORECASE)


class Score(NamedTuple):
    """Both are logarithms to base 10."""

    probability: float
    backoff: float = 0.0


@dataclass(frozen=True)
class LanguageModel:
    orders: list[dict[tuple[str, ...], Score]]  # unigrams, bigrams and so on

    @property
    def vocabulary(self) -> list[str]:
        return [word for (word,) in self.orders[0] if word not in (SENTENCE_START, SENTENCE_END)]

    def respelled(self, spellings: dict[str, str]) -> "LanguageModel":
        """The n-grams whose words all have a spelling in `spellings`, spelled that way."""
        known = spellings | {SENTENCE_START: SENTENCE_START, SENTENCE_END: SENTENCE_END}
        orders = [
            {
                tuple(known[word] for word in words): score
                for words, score in grams.items()
                if _all(words, known)
            }
            for grams in self.orders
        ]
        while len(orders) > 1 and not orders[-1]:
            orders.pop()
        return LanguageModel(orders)

    def lines(self) -> Iterator[str]:
        yield "\\data\\\n"
        for order, grams in enumerate(self.orders, 1):
            yield f"ngram {order}={len(grams)}\n"
        for order, grams in enumerate(self.orders, 1):
            yield f"\n\\{order}-grams:\n"
            for words, score in grams.items():
                backoff = f"\t{score.backoff!r}" if order < len(self.orders) else ""
                yield f"{score.probability!r}\t{' '.join(words)}{backoff}\n"
        yield "\n\\end\\\n"


def read_arpa(path: Path) -> LanguageModel:
    lines = read_lines(path)
    if not any(line.lower() == "\\data\\" for _, line in lines):
        raise InputError(f"{path}: has no \\data\\ line.\nGive a language model in the ARPA format.")
    counts: dict[int, int] = {}
    orders: list[dict[tuple[str, ...], Score]] = []
    listed: list[int] = []
    for number, line in lines:
        if line.lower() == "\\end\\":
            _check_counts(path, counts, listed)
            return _with_sentence_marks(path, orders)
        if section := _SECTION.fullmatch(line):
            if not int(section[1]) == len(orders) + 1 <= MAX_ORDER:
                raise InputError(
                    f"{path}:{number}: the section {line} is out of place.\n"
                    f"Sections must run from \\1-grams: upward, to at most {MAX_ORDER}."
                )
            orders.append({})
            listed.append(0)
        elif orders:
            words, score = _parse_ngram(line.split(), len(orders), f"{path}:{number}")
            orders[-1].setdefault(words, score)
            listed[-1] += 1
        elif count := _COUNT.fullmatch(line):
            counts[int(count[1])] = int(count[2])
        else:
            raise InputError(
                f'{path}:{number}: expected a line such as "ngram 1=100".\nCorrect or remove it.'
            )
    raise InputError(f"{path}: ends before its \\end\\ line, so it was cut short.\nCopy or make it again.")


def _parse_ngram(fields: list[str], order: int, place: str) -> tuple[tuple[str, ...], Score]:
    try:
        numbers = [float(field.replace(",", ".")) for field in fields[:1] + fields[order + 1 :]]
    except ValueError:
        numbers = [math.nan]
    if not order < len(fields) <= order + 2 or not all(number <= -IMPOSSIBLE for number in numbers):
        raise InputError(
            f"{place}: expected a log probability, {order} word(s) and perhaps a back-off weight.\n"
            "Correct the line, or make the language model again."
        )
    words = tuple(word.lower() if word in ("<S>", "</S>") else word for word in fields[1 : order + 1])
    return words, Score(*(max(number, IMPOSSIBLE) for number in numbers))


def _check_counts(path: Path, counts: dict[int, int], listed: list[int]) -> None:
    found = dict(enumerate(listed, 1))
    for order in sorted(counts.keys() | found.keys()):
        if counts.get(order, 0) != found.get(order, 0):
            raise InputError(
                f"{path}: the header counts {counts.get(order, 0)} {order}-grams, "
                f"but the file lists {found.get(order, 0)}.\nCorrect the header, or make the model again."
            )


def _with_sentence_marks(path: Path, orders: list[dict[tuple[str, ...], Score]]) -> LanguageModel:
    if not orders or (SENTENCE_END,) not in orders[0]:
        raise InputError(f"{path}: has no unigram for {SENTENCE_END}, so no sentence can end.\nAdd one.")
    orders[0].setdefault((SENTENCE_START,), Score(IMPOSSIBLE))
    return LanguageModel(orders)


def _all(words: tuple[str, ...], known: Collection[str]) -> bool:
    return all(word in known for word in words)
