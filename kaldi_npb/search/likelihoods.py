"""A model's scores for other decoders."""

from collections.abc import Iterator

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.corpus.utterances import Corpus, Utterance, report_skipped
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.scoring import model_mixtures
from kaldi_npb.kaldi.export import exported_model, pdf_columns
from kaldi_npb.kernels.mixtures import pdf_log_likelihoods
from kaldi_npb.search.adaptation import loop_adapter
from kaldi_npb.search.batches import map_batches


def kaldi_log_likelihoods(model: AcousticModel, corpus: Corpus, jobs: int) -> Iterator[tuple[str, Floats]]:
    """Each utterance's id and (frames, pdfs), with a column for each pdf id of the exported model."""
    exported = exported_model(model, diagonal=False)
    mixtures, columns = model_mixtures(exported), pdf_columns(exported)

    def score(utterances: list[Utterance], parts: list[Floats]) -> list[tuple[str, Floats]]:
        return [
            (utterance.id, np.take(pdf_log_likelihoods(frames, mixtures), columns, axis=1))
            for utterance, frames in zip(utterances, parts, strict=True)
        ]

    yield from map_batches(score, corpus, model.pipeline, jobs, "scoring", loop_adapter(model))
    report_skipped(corpus.skipped, corpus.total, corpus.path)
