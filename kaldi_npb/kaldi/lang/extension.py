"""Other words for a lang whose phones are settled."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from kaldi_npb.corpus.text.lexicon import EPSILON, SENTENCE_END, SENTENCE_START, Entry, read_lexicon
from kaldi_npb.corpus.text.spelling import case_is_phonemic, folded
from kaldi_npb.errors import InputError, log, some_of
from kaldi_npb.kaldi.lang.directory import is_lang_folder, read_lang
from kaldi_npb.kaldi.lang.language import NO_OOV, Lang, Pronunciation
from kaldi_npb.kaldi.lang.prepare_lang import lexicon_in, with_positions

ANY_PHONES = ("spn",)  # in a lexicon, the pronunciation of a word that may be any speech
Variants = Sequence[tuple[tuple[str, ...], float]]  # phones without word positions, and a probability


def with_words(lang: Lang, words: Mapping[str, Variants], guessed: bool = False) -> Lang:
    """`lang` with these words added or replaced. One without variants is taken out. The old ids stay."""
    if not words:
        return lang
    phone_ids = {name: phone for phone, name in enumerate(lang.phones)}
    ids = {name: word for word, name in enumerate(lang.words)}
    added = [name for name, variants in words.items() if variants and name not in ids]
    ids |= {name: word for word, name in enumerate(added, len(lang.words))}
    changed = {ids[name] for name in words if name in ids}
    pronunciations = {word: own for word, own in lang.pronunciations.items() if word not in changed}
    for name, variants in words.items():
        for phones, probability in variants:
            names = with_positions(phones) if lang.position_dependent else phones
            variant = Pronunciation(tuple(phone_ids[each] for each in names), probability)
            pronunciations[ids[name]] = (*pronunciations.get(ids[name], ()), variant)
    return replace(
        lang,
        words=(*lang.words, *added),
        pronunciations=pronunciations,
        oov=lang.oov if lang.oov in pronunciations else None,
        guessed=lang.guessed | changed if guessed else lang.guessed - changed,
    )


def with_lexicon(lang: Lang, path: Path) -> Lang:
    """`lang` with the words at `path`, which replace its own of the same spelling in any case."""
    words = _read_in_phones(path, lang)
    if not case_is_phonemic(lang.word_ids):
        given = {folded(word) for word in words}
        words = {word: [] for word in lang.word_ids if folded(word) in given} | words
    return with_words(lang, words)


def with_only_lexicon(lang: Lang, path: Path) -> Lang:
    """A lang with the phones of `lang`, and only the words at `path`."""
    words = {word: variants for word, variants in _read_in_phones(path, lang).items() if variants[0][0]}
    if not words:
        raise InputError(f"{path}: has no word with phones.\nWrite each word and then its phones.")
    names = (EPSILON, *sorted({*words, NO_OOV}), "#0", SENTENCE_START, SENTENCE_END)
    blank = replace(lang, words=names, pronunciations={}, oov=None, guessed=frozenset(), folder=None)
    return with_words(blank, words)


def _read_in_phones(path: Path, lang: Lang) -> dict[str, Variants]:
    """The words of a lexicon, dict directory or lang directory. One pronounced `spn` gets no phones."""
    path, entries = _entries(path)
    own = {lang.base_name(phone) for phones in lang.units.values() for phone in phones}
    used = dict.fromkeys(phone for entry in entries for phone in entry.phones)
    names = {phone: _model_phone(phone, own) for phone in used}
    words: dict[str, dict[tuple[str, ...], float]] = {}
    for entry in entries:
        variants = words.setdefault(entry.word, {})
        if tuple(map(str.lower, entry.phones)) == ANY_PHONES:
            variants[()] = entry.probability
            continue
        if missing := [phone for phone in entry.phones if not names[phone]]:
            others = [phone for phone in used if not names[phone] and phone not in (missing[0], *ANY_PHONES)]
            place = f"{path}:{entry.line}" if entry.line else path
            raise InputError(
                f'{place}: "{entry.word}" has the phone "{missing[0]}", '
                f"which the model lacks.{f' It also lacks {some_of(others)}.' if others else ''}\n"
                f"Use the model's phones, or train with this lexicon. They are: {some_of(sorted(own), 200)}"
            )
        variants.setdefault(tuple(names[phone] for phone in entry.phones), entry.probability)
    if renamed := [phone for phone, name in names.items() if name not in ("", phone)]:
        log.info('%s: "%s" and the like are read as the model\'s "%s".', path, renamed[0], names[renamed[0]])
    return {
        word: [(phones, chance) for phones, chance in variants.items() if phones or len(variants) == 1]
        for word, variants in words.items()
    }


def _entries(path: Path) -> tuple[Path, list[Entry]]:
    if not is_lang_folder(path) and (lexicon := lexicon_in(path) if path.is_dir() else path):
        return lexicon, read_lexicon(lexicon)
    other = read_lang(path)
    return path, [
        Entry(other.words[word], tuple(map(other.base_name, variant.phones)), variant.probability)
        for word, variants in other.pronunciations.items()
        for variant in variants
    ]


def _model_phone(phone: str, own: set[str]) -> str:
    """The model's name for a phone, or "". ARPAbet is typed in either case, with stress or without."""
    if phone in own or not re.fullmatch(r"[A-Za-z]{1,3}[012]?", phone):
        return phone * (phone in own)
    bare = phone.rstrip("012")
    is_arpabet = {"AH", "IY"} <= {name.upper().rstrip("012") for name in own}
    candidates = (phone.upper(), phone.lower(), bare.upper(), bare.lower()) if is_arpabet else ()
    return next((name for name in candidates if name in own), "")
