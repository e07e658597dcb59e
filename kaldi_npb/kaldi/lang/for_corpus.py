"""The lang that a corpus is trained or aligned with, given what the user passed as --lang."""

from collections import Counter
from dataclasses import replace
from pathlib import Path

from kaldi_npb.corpus.g2p.guess import spell_in
from kaldi_npb.corpus.g2p.letters import letters_of
from kaldi_npb.corpus.text.spelling import Marks, Vocabulary
from kaldi_npb.corpus.text.typed import Word
from kaldi_npb.corpus.utterances import Corpus
from kaldi_npb.errors import InputError, log, some_of
from kaldi_npb.kaldi.lang.directory import Lang, read_lang, word_lang
from kaldi_npb.kaldi.lang.extension import ANY_PHONES, with_lexicon, with_words
from kaldi_npb.kaldi.lang.language import is_mark
from kaldi_npb.kaldi.lang.prepare_lang import letter_lang, with_noise_phone
from kaldi_npb.kaldi.lang.pronouncing import (
    Transcripts,
    entries_like,
    in_lexicon_spelling,
    pronounce,
    read_words,
    vocabulary_of,
)
from kaldi_npb.kaldi.lang.transcripts import encode_transcripts


def means_letters(source: Path) -> bool:
    return str(source) == "letters" and not source.exists()


def training_lang(
    corpus: Corpus, source: Path | Lang | None, oov: str | None = None, position_dependent: bool = False
) -> Lang:
    """A lang with every word of the corpus, or an OOV word for it. Respells the corpus's words to match.

    `source` is a lang or its path, `letters`, or None to make each word a unit.
    """
    corpus.drop_untranscribed()
    if source is None:
        if corpus.tree:
            log.info("Without --lang, each word is one unit. For phones, give a lexicon or --lang letters.")
            _respell_without_lexicon(corpus)
        return word_lang(word for utterance in corpus.utterances for word in utterance.words or ())
    if isinstance(source, Lang):
        lang = source
    elif means_letters(source):
        counts = _respell_without_lexicon(corpus)
        if not (spelled := {word: letters for word in counts if (letters := letters_of(word))}):
            raise InputError(f"{corpus.path}: its transcripts have no letters.\nGive a lexicon as --lang.")
        lang = letter_lang(spelled, counts, oov, position_dependent)
    else:
        lang = read_lang(source, oov, position_dependent)
    if lang.oov is not None:  # as in Kaldi, whose later stages know only this lexicon
        if corpus.tree:
            words = read_words(vocabulary_of(lang), corpus.utterances)
            corpus.utterances = in_lexicon_spelling(corpus.utterances, words)
        return lang
    lang, words, guesses, _ = pronounce(lang, corpus)
    corpus.utterances = in_lexicon_spelling(corpus.utterances, words)
    return _with_noise_words(lang, corpus, {word for word, phones in guesses.items() if phones == ANY_PHONES})


def alignment_transcripts(corpus: Corpus, lang: Lang, source: Path | None, for_kaldi: bool) -> Transcripts:
    """The corpus's words in the model's `lang`, to which `source` adds a lexicon or spellings by letters.

    In alignments `for_kaldi`, unknown words are the lang's OOV word if it has one, as Kaldi's lexicon says.
    """
    corpus.drop_untranscribed()
    if source is not None and means_letters(source):
        units = {lang.base_name(phone) for phones in lang.units.values() for phone in phones}
        found = read_words(vocabulary_of(lang), corpus.utterances).values()
        unknown = {word.spelling for words in found for word in words if word.entry is None}
        spelled = spell_in(sorted(entries_like(list(lang.word_ids), unknown).values()), units)
        if unknown and not spelled and any(map(letters_of, unknown)):
            raise InputError(
                "The model's phones are not letters.\nLeave out --lang letters, or train with it."
            )
        lang = with_words(lang, {word: [(letters, 1.0)] for word, letters in spelled.items()})
    elif source is not None:
        lang = with_lexicon(lang, source)
    if for_kaldi and lang.oov is not None and not corpus.tree:
        ids = encode_transcripts(lang, corpus.utterances)
        spoken = {
            each.id: [word for word in each.words or () if not is_mark(word)] for each in corpus.utterances
        }
        words = {
            name: list(map(Word, own, (lang.words[word] for word in ids[name])))
            for name, own in spoken.items()
        }
        return Transcripts(lang, words, {})
    return pronounce(lang, corpus)


def unknown_words(lang: Lang, corpus: Corpus) -> list[str]:
    """A problem for `validate` that lists the words to be guessed, if there are any."""
    if lang.oov is not None and not corpus.tree:
        encode_transcripts(lang, corpus.utterances)  # warns of those that become the OOV word
        return []
    words = read_words(vocabulary_of(lang), corpus.utterances)
    places: dict[str, str] = {}
    for utterance in reversed(corpus.utterances):
        places |= {word.spelling: utterance.origin for word in words[utterance.id] if word.entry is None}
    if not (unknown := sorted(places)):
        return []
    others = f" Nor are: {some_of(unknown[1:], 50)}." if unknown[1:] else ""
    return [
        f'{places[unknown[0]]}: "{unknown[0]}" is not in the lexicon.{others}\n'
        "Add them to it, or let train and align guess their pronunciations."
    ]


def _respell_without_lexicon(corpus: Corpus) -> Counter[str]:
    """Leaves words in one case and without punctuation, and counts them."""
    tokens = {token for utterance in corpus.utterances for token in utterance.words or ()}
    words = read_words(Vocabulary((), Marks(tokens, from_lexicon=False)), corpus.utterances)
    spellings = sorted({word.spelling for own in words.values() for word in own})
    entries = entries_like(spellings, spellings)
    corpus.utterances = [
        replace(each, words=tuple(entries[word.spelling] for word in words[each.id]))
        for each in corpus.utterances
    ]
    return Counter(word for utterance in corpus.utterances for word in utterance.words or ())


def _with_noise_words(lang: Lang, corpus: Corpus, words: set[str]) -> Lang:
    """Words that allow no guess are trained as spoken noise, so that they spoil no phone, nor silence."""
    if not words:
        return lang
    lang, noise = with_noise_phone(lang)
    if noise:
        return with_words(lang, {word: [((noise,), 1.0)] for word in sorted(words)}, guessed=True)
    for utterance in corpus.utterances:
        if words.intersection(utterance.words or ()):
            corpus.skipped[utterance.id] = "a word has no pronunciation, and the lang has no noise phone"
    corpus.absent += [each for each in corpus.utterances if each.id in corpus.skipped]
    corpus.utterances = [each for each in corpus.utterances if each.id not in corpus.skipped]
    return lang
