"""Transcripts as word ids."""

from collections import Counter
from collections.abc import Sequence

from kaldi_npb.corpus.utterances import Utterance
from kaldi_npb.errors import InputError, log, some_of
from kaldi_npb.kaldi.lang.language import Lang, is_mark


def encode_transcripts(lang: Lang, utterances: Sequence[Utterance]) -> dict[str, tuple[int, ...]]:
    """Each utterance's word ids, which may be none. Sentence marks such as `<s>` are left out."""
    counts = Counter(word for utterance in utterances for word in utterance.words or ())
    spellings = lang.spellings(counts)
    if recased := [word for word, spelling in spellings.items() if word != spelling]:
        log.info(
            f"{len(recased)} word(s) in the transcripts match the lexicon only if case is ignored, "
            f'so "{recased[0]}" is read as "{spellings[recased[0]]}".'
        )
    ids = {word: lang.word_ids[spelling] for word, spelling in spellings.items()}
    if unknown := [word for word in counts if word not in ids and not is_mark(word)]:
        if lang.oov is None:
            raise _unknown_words(lang, utterances, unknown)
        log.warning(
            f"{sum(counts[word] for word in unknown)} of {counts.total()} words in the transcripts are not "
            f'in the lexicon and are read as "{lang.words[lang.oov]}": {some_of(unknown)}'
        )
        ids |= dict.fromkeys(unknown, lang.oov)
    return {
        utterance.id: tuple(ids[word] for word in utterance.words or () if word in ids)
        for utterance in utterances
    }


def _unknown_words(lang: Lang, utterances: Sequence[Utterance], unknown: list[str]) -> InputError:
    first = next(utterance for utterance in utterances if unknown[0] in (utterance.words or ()))
    lexicon = "the lexicon" if lang.folder is None else lang.folder / "words.txt"
    others = f" Nor are: {some_of(unknown[1:], 20)}." if unknown[1:] else ""
    return InputError(
        f'{first.origin or first.id}: "{unknown[0]}" is not in {lexicon}, '
        f"and no word stands for unknown ones.{others}\n"
        'Add them to the lexicon, or train with --oov "<UNK>".'
    )
