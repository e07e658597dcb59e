"""Reads a Kaldi lang directory."""

from pathlib import Path

from kaldi_npb.corpus.text.lexicon import NOT_WORDS
from kaldi_npb.corpus.text.lines import read_fields
from kaldi_npb.errors import InputError, some_of
from kaldi_npb.kaldi.fst import read_fst
from kaldi_npb.kaldi.lang.language import (
    GUESSES,
    NO_OOV,
    Lang,
    Lexicon,
    Pronunciation,
    by_word,
    without_position,
)
from kaldi_npb.kaldi.lang.lexicon_fst import spelled_out
from kaldi_npb.kaldi.lang.symbols import parse_id, parse_ids, read_id_rows, read_phones, read_symbols

REMAKE = "Make the lang directory again with utils/prepare_lang.sh, or give its dict directory instead."


def read_lang_folder(folder: Path, oov: str | None = None) -> Lang:
    phones, words = read_phones(folder / "phones.txt"), read_symbols(folder / "words.txt")
    sets = read_sets(folder, phones)
    position_dependent = (folder / "phones/word_boundary.int").exists() or any(
        len(row) > 1 and len({without_position(phones[phone]) for phone in row}) == 1 for row in sets
    )
    units: dict[str, tuple[int, ...]] = {}
    for row in sets:
        name = without_position(phones[row[0]]) if position_dependent else phones[row[0]]
        units[phones[row[0]] if name in units else name] = row
    if len(units) < len(sets):
        raise InputError(f"{folder / 'phones.txt'}: two phones have the same name.\n{REMAKE}")
    optional = read_id_rows(folder / "phones/optional_silence.int", phones)
    optional_silence = optional[0][0] if optional else None
    pronunciations, silence_probability = _read_pronunciations(folder, phones, words, optional_silence)
    silences = read_id_rows(folder / "phones/silence.int", phones)
    guesses = (
        {fields[0] for _, fields in read_fields(folder / GUESSES)} if (folder / GUESSES).exists() else ()
    )
    return Lang(
        phones=phones,
        words=words,
        pronunciations=pronunciations,
        units=units,
        silence_phones=frozenset(phone for row in silences + optional for phone in row),
        optional_silence=optional_silence,
        silence_probability=silence_probability if optional_silence else 0.0,
        oov=_read_oov(folder, oov, {words[word]: word for word in pronunciations}),
        questions=tuple(map(frozenset, read_id_rows(folder / "phones/extra_questions.int", phones))),
        position_dependent=position_dependent,
        folder=folder,
        guessed=frozenset(word for word in pronunciations if words[word] in guesses),
    )


def read_sets(folder: Path, phones: tuple[str, ...]) -> list[tuple[int, ...]]:
    """The lines of `sets.int`, which must hold every phone once."""
    path = folder / "phones/sets.int"
    if not path.exists():
        raise InputError(f"{path}: is missing.\n{REMAKE}")
    sets = read_id_rows(path, phones)
    listed = [phone for row in sets for phone in row]
    if len(set(listed)) < len(listed):
        raise InputError(f"{path}: lists a phone twice.\n{REMAKE}")
    if missing := sorted({phone for phone, name in enumerate(phones) if phone and name} - set(listed)):
        raise InputError(f"{path}: lacks {some_of([phones[phone] for phone in missing])}.\n{REMAKE}")
    return sets


def _read_pronunciations(
    folder: Path, phones: tuple[str, ...], words: tuple[str, ...], optional_silence: int | None
) -> tuple[dict[int, tuple[Pronunciation, ...]], float]:
    """`align_lexicon.int` has the phones in plain form. Only `L.fst` has the probabilities."""
    lexicon, silence_probability = spelled_out(read_fst(folder / "L.fst"), optional_silence)
    path = folder / "phones/align_lexicon.int"
    if path.exists():
        probabilities = {(word, variant.phones): variant.probability for word, variant in lexicon}
        lexicon = [
            (word, Pronunciation(spoken, probabilities.get((word, spoken), 1.0)))
            for word, spoken in _read_align_lexicon(path, phones, words)
        ]
    else:
        path = folder / "L.fst"
        _check_labels(lexicon, phones, words, path)
    pronunciations = by_word([entry for entry in lexicon if words[entry[0]] not in (NO_OOV, *NOT_WORDS)])
    if not pronunciations:
        raise InputError(f"{path}: holds no pronunciations.\n{REMAKE}")
    return pronunciations, silence_probability


def _read_align_lexicon(
    path: Path, phones: tuple[str, ...], words: tuple[str, ...]
) -> list[tuple[int, tuple[int, ...]]]:
    entries = []
    for number, fields in read_fields(path):
        place = f"{path}:{number}"
        if len(fields) < 3:
            raise InputError(f"{place}: expected a word's id twice, and then phone ids.\n{REMAKE}")
        if parse_id(fields[0], place):  # word 0 is optional silence
            entries.append((parse_ids(fields[:1], words, place)[0], parse_ids(fields[2:], phones, place)))
    return entries


def _check_labels(lexicon: Lexicon, phones: tuple[str, ...], words: tuple[str, ...], path: Path) -> None:
    parse_ids([str(word) for word, _ in lexicon], words, str(path))
    parse_ids([*map(str, {phone for _, variant in lexicon for phone in variant.phones})], phones, str(path))


def _read_oov(folder: Path, chosen: str | None, word_ids: dict[str, int]) -> int | None:
    if chosen is not None:
        if chosen not in word_ids:
            raise InputError(
                f'{folder / "words.txt"}: the OOV word "{chosen}" is not among its pronounced words.\n'
                "Name one that is, or give the lexicon instead of the lang directory."
            )
        return word_ids[chosen]
    path = folder / "oov.txt"
    named = [word for _, fields in read_fields(path) for word in fields] if path.exists() else []
    if named in ([], [NO_OOV]):
        return None
    if len(named) > 1 or named[0] not in word_ids:
        raise InputError(f"{path}: does not name one word of the lexicon.\nWrite one, such as <UNK>.")
    return word_ids[named[0]]
