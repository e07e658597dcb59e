"""What a Kaldi lang directory says, in memory. `directory.py` reads and writes it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from kaldi_npb.corpus.text.lexicon import NOT_WORDS

# Kaldi's scripts need oov.int even when no word should stand for unknown ones. This word then fills it.
NO_OOV = "<no-oov>"
GUESSES = "guessed_lexicon.txt"
POSITIONS = {"_B": "begin", "_E": "end", "_I": "internal", "_S": "singleton"}


@dataclass(frozen=True)
class Pronunciation:
    phones: tuple[int, ...]  # none for a word that may be any speech, which only alignment allows
    probability: float = 1.0


Lexicon = list[tuple[int, Pronunciation]]  # word ids with their pronunciations


@dataclass(frozen=True, eq=False)
class Lang:
    phones: tuple[str, ...]  # names by id, without disambiguation symbols
    words: tuple[str, ...]  # names by id: all of words.txt
    pronunciations: dict[int, tuple[Pronunciation, ...]]  # by word id
    units: dict[str, tuple[int, ...]]  # the lines of sets.int, named by their base phones
    silence_phones: frozenset[int]
    optional_silence: int | None
    silence_probability: float = 0.5
    oov: int | None = None  # a word id
    questions: tuple[frozenset[int], ...] = ()  # extra_questions.int
    position_dependent: bool = False
    folder: Path | None = None  # the lang directory that this was read from
    guessed: frozenset[int] = frozenset()  # the words whose pronunciations are guesses

    @cached_property
    def word_ids(self) -> dict[str, int]:
        """The words that have a pronunciation."""
        return {self.words[word]: word for word in self.pronunciations}

    @cached_property
    def real_words(self) -> tuple[int, ...]:
        """The ids of the words that a word loop offers: not silence, noise or a mark such as `<UNK>`."""
        spoken = tuple(
            word
            for word, pronunciations in sorted(self.pronunciations.items())
            if not all(self.silence_phones.issuperset(variant.phones) for variant in pronunciations)
            and not (word == self.oov and re.fullmatch(r"<.*>|\[.*\]", self.words[word]))
        )
        return spoken or tuple(sorted(self.pronunciations))

    def base_name(self, phone: int) -> str:
        """A phone's name without its word position."""
        return without_position(self.phones[phone]) if self.position_dependent else self.phones[phone]

    def spellings(self, words: Iterable[str]) -> dict[str, str]:
        """The lexicon's spelling of each word that it has. Case counts only if it tells its words apart."""
        folded = {word.casefold(): word for word in self.word_ids}
        if len(folded) < len(self.word_ids):
            folded = {}
        found = {word: word if word in self.word_ids else folded.get(word.casefold()) for word in words}
        return {word: spelling for word, spelling in found.items() if spelling is not None}


def by_word(lexicon: Lexicon) -> dict[int, tuple[Pronunciation, ...]]:
    """In order of ids, so that the order of a file's lines changes nothing."""
    pronunciations: dict[int, tuple[Pronunciation, ...]] = {}
    for word, variant in sorted(set(lexicon), key=lambda entry: (entry[0], entry[1].phones)):
        pronunciations[word] = (*pronunciations.get(word, ()), variant)
    return pronunciations


def without_position(phone: str) -> str:
    return phone[:-2] if len(phone) > 2 and phone[-2:] in POSITIONS else phone


def is_mark(word: str) -> bool:
    """Whether the word is epsilon or a sentence mark, which nobody says."""
    return word.lower() in NOT_WORDS
