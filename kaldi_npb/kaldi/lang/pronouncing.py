"""Gives every word of typed transcripts a pronunciation: the lexicon's, or else a guess."""

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import NamedTuple

from kaldi_npb.corpus.g2p.guess import guess_pronunciations
from kaldi_npb.corpus.text.lines import read_text
from kaldi_npb.corpus.text.spelling import Marks, Vocabulary, case_is_phonemic, lower, plain
from kaldi_npb.corpus.text.typed import Word, WordReader
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.errors import log, some_of
from kaldi_npb.files import write_text
from kaldi_npb.kaldi.lang.extension import ANY_PHONES, with_words
from kaldi_npb.kaldi.lang.language import GUESSES, Lang, is_mark

Phones = tuple[str, ...]


class Transcripts(NamedTuple):
    """Each utterance's words, all of which have an entry in `lang`."""

    lang: Lang  # with the guesses among its words
    words: dict[str, list[Word]]  # by utterance id
    guesses: dict[str, Phones]  # by entry, for the words in these transcripts; `ANY_PHONES` if there is none
    tokens: dict[str, list[tuple[str, int]]] | None = None  # if kept whole: each, and how many words it has


def vocabulary_of(lang: Lang) -> Vocabulary:
    return Vocabulary(
        lang.word_ids, Marks([lang.words[word] for word in _learnable(lang)], from_lexicon=True)
    )


def read_words(vocabulary: Vocabulary, utterances: Iterable[Utterance]) -> dict[str, list[Word]]:
    """Each utterance's words, with a note on what was left out and on words in another case."""
    reader = WordReader(vocabulary)
    words = {utterance.id: reader.words(utterance.words or ()) for utterance in utterances}
    if reader.markup:
        examples = some_of([text for text, _ in reader.markup.most_common()])
        log.info("%d note(s) and tags are not read as words: %s", reader.markup.total(), examples)
    return words


def pronounce(lang: Lang, corpus: Corpus) -> Transcripts:
    """Kaldi and lhotse data keep their tokens whole if the lang has an OOV word, as they do in Kaldi."""
    vocabulary = vocabulary_of(lang)
    if lang.oov is None or corpus.tree:
        return _with_guesses(lang, read_words(vocabulary, corpus.utterances))
    reader, words = WordReader(vocabulary), {}
    typed = {
        each.id: [token for token in each.words or () if not is_mark(token)] for each in corpus.utterances
    }
    parts = {token: reader.words([token]) for token in {token for own in typed.values() for token in own}}
    for name, tokens in typed.items():
        words[name] = [
            word for token in tokens for word in parts[token] or [Word(token, lang.words[lang.oov])]
        ]
    spans = {name: [(token, len(parts[token]) or 1) for token in tokens] for name, tokens in typed.items()}
    return _with_guesses(lang, words)._replace(tokens=spans)


def _with_guesses(lang: Lang, words: dict[str, list[Word]]) -> Transcripts:
    names = [lang.words[word] for word in _learnable(lang)]
    counts = Counter(word for own in words.values() for word in own)
    entries = entries_like(names, (word.spelling for word in counts if word.entry is None))
    named = {word: Word(word.spelling, word.entry or entries[word.spelling]) for word in counts}
    unknown = sorted(set(entries.values()))
    lexicon = [(name, phones) for name in names for phones in _spoken(lang, name)] if unknown else []
    found = guess_pronunciations(lexicon, unknown)
    guesses = {word: found.get(word, ANY_PHONES) for word in unknown}
    # What training guessed is still a guess, and what it could only take for noise may be any speech.
    earlier = {word.entry for word in counts if word.entry and lang.word_ids[word.entry] in lang.guessed}
    for entry in earlier:
        is_noise = lang.silence_phones.issuperset(lang.pronunciations[lang.word_ids[entry]][0].phones)
        guesses[entry] = ANY_PHONES if is_noise else _spoken(lang, entry)[0]
    extended = with_words(
        lang,
        {word: [(() if phones == ANY_PHONES else phones, 1.0)] for word, phones in guesses.items()},
        guessed=True,
    )
    _report(counts, named, guesses)
    return Transcripts(
        extended, {name: [named[word] for word in own] for name, own in words.items()}, guesses
    )


def entries_like(lexicon: Sequence[str], spellings: Iterable[str]) -> dict[str, str]:
    """How the lexicon would write each spelling: in capitals if most of its words are, else in lower case."""
    if not (spellings := list(spellings)) or case_is_phonemic(lexicon):
        return {spelling: plain(spelling) for spelling in spellings}
    recase = str.upper if 2 * sum(map(str.isupper, lexicon)) > len(lexicon) else lower
    apostrophe = max("'’ʼ", key="".join(lexicon).count)
    return {spelling: recase(plain(spelling)).replace("'", apostrophe) for spelling in spellings}


def _learnable(lang: Lang) -> list[int]:
    return [word for word in lang.real_words if word not in lang.guessed]


def _spoken(lang: Lang, entry: str) -> list[Phones]:
    return [tuple(map(lang.base_name, each.phones)) for each in lang.pronunciations[lang.word_ids[entry]]]


def _report(counts: Counter[Word], named: Mapping[Word, Word], guesses: Mapping[str, Phones]) -> None:
    if recased := [
        word for word in counts if word.entry not in (None, word.spelling) and word.spelling[0].isalpha()
    ]:
        log.info(
            '%d word(s) match the lexicon in another case or form, so "%s" is read as "%s".',
            len(recased),
            *recased[0],
        )
    times: Counter[str] = Counter()
    for word, said in counts.items():
        if (entry := named[word].entry or "") in guesses:
            times[entry] += said
    if times:
        lines = [f"{times.total()} of {counts.total()} words in the transcripts are not in the lexicon."]
        for what, has_guess in (("pronunciation guessed", True), ("no guess, so any speech", False)):
            if own := [word for word, _ in times.most_common() if (guesses[word] != ANY_PHONES) == has_guess]:
                lines.append(f"  {what} ({len(own)}): {some_of(own)}")
        log.warning("%s", "\n".join(lines))


def write_guesses(folder: Path, guesses: Mapping[str, Phones], given: Path | None) -> None:
    """Writes a lexicon to correct and pass back, and loses no corrections to an earlier one.

    If that was `given` to this run it gains the new words, and otherwise it is kept under another name.
    """
    if not guesses:
        return
    path, text = folder / GUESSES, "".join(f"{word}\t{' '.join(guesses[word])}\n" for word in sorted(guesses))
    if path.exists() and given and given.exists() and path.samefile(given):
        text = f"{read_text(path).rstrip()}\n{text}"
    elif path.exists() and path.read_bytes() != text.encode():
        names = (path.with_name(f"{GUESSES}.{number}") for number in count(1))
        path.rename(older := next(name for name in names if not name.exists()))
        log.info("The earlier %s is now %s.", GUESSES, older)
    write_text(path, text)
    log.info("To correct the guesses, edit %s and align again with that file as --lang.", path)


def in_lexicon_spelling(
    utterances: Iterable[Utterance], words: Mapping[str, Sequence[Word]]
) -> list[Utterance]:
    """The utterances, with each word as the lexicon spells it."""
    return [
        replace(each, words=tuple(word.entry or word.spelling for word in words[each.id]))
        if each.words is not None
        else each
        for each in utterances
    ]
