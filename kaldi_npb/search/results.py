"""Scores hypotheses against transcripts, and writes them."""

from collections.abc import Sequence
from pathlib import Path

from kaldi_npb.corpus.utterances import Corpus
from kaldi_npb.files import write_text
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.kaldi.lang.language import is_mark
from kaldi_npb.kaldi.lang.pronouncing import read_words, vocabulary_of
from kaldi_npb.search.error_rate import Errors, count_errors, count_mismatches

Texts = dict[str, Sequence[str]]


def references_of(corpus: Corpus, lang: Lang) -> Texts:
    """The transcripts that the data has, in the lexicon's spelling."""
    if corpus.tree:  # typed text
        transcribed = [each for each in corpus.utterances if each.words is not None]
        typed = read_words(vocabulary_of(lang), transcribed)
        return {name: [word.entry or word.spelling for word in own] for name, own in typed.items()}
    known = {each.id: each.words for each in corpus.utterances if each.words is not None}
    spellings = lang.spellings({word for words in known.values() for word in words})
    return {
        name: [spellings.get(word, word) for word in words if not is_mark(word)]
        for name, words in known.items()
    }


def score(references: Texts, hypotheses: Texts, in_step: bool = False) -> Errors:
    """The words of a skipped utterance count as deleted. `in_step` compares labels place by place."""
    count = count_mismatches if in_step else count_errors
    return count((words, hypotheses.get(name, ())) for name, words in references.items())


def write_results(out: Path, hypotheses: Texts, references: Texts, in_step: bool = False) -> Errors | None:
    """Writes `text`; given references, also `reference` and `wer`, and returns the errors."""
    _write_texts(out / "text", hypotheses)
    if not any(references.values()):
        for name in ("reference", "wer"):
            (out / name).unlink(missing_ok=True)
        return None
    errors = score(references, hypotheses, in_step)
    _write_texts(out / "reference", references)
    write_text(out / "wer", f"{errors}\n")
    return errors


def _write_texts(path: Path, texts: Texts) -> None:
    write_text(path, "".join(" ".join([name, *texts[name]]) + "\n" for name in sorted(texts)))
