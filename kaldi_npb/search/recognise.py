"""Decodes a whole corpus."""

from collections.abc import Sequence

from kaldi_npb.arrays import Floats
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.search.adaptation import Adapter
from kaldi_npb.search.batches import map_batches
from kaldi_npb.search.decoder import Decoder, Words
from kaldi_npb.search.results import Texts
from kaldi_npb.search.variational import VariationalDecoder


def recognise(
    decoder: Decoder | VariationalDecoder,
    pipeline: Pipeline,
    lang: Lang,
    corpus: Corpus,
    weights: Sequence[float],
    jobs: int,
    adapter: Adapter | None = None,
    scheduler: str | None = None,
) -> list[Texts]:
    """Each utterance's words, for each weight of the language model."""

    def decode(utterances: list[Utterance], parts: list[Floats]) -> list[tuple[Utterance, list[Words]]]:
        return list(zip(utterances, decoder.decode(parts, weights), strict=True))

    texts: list[Texts] = [{} for _ in weights]
    for utterance, paths in map_batches(decode, corpus, pipeline, jobs, "decoding", adapter, scheduler):
        for text, words in zip(texts, paths, strict=True):
            text[utterance.id] = [lang.words[word] for word in words]
    return texts
