"""Adapts the frames of speakers without transcripts to a speaker-adapted model, as decode_fmllr.sh does."""

from collections.abc import Sequence
from itertools import groupby

import numpy as np

from kaldi_npb.arrays import Floats, starts_of
from kaldi_npb.corpus.utterances import Utterance
from kaldi_npb.estimate.fmllr import apply_fmllr, silence_weights, speaker_transform
from kaldi_npb.graph.transcripts import unit_loop_graph
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.search.decoder import Decoder

LM_WEIGHT = 12.0  # as in decode_fmllr.sh
_SILENCE_WEIGHT = 0.01  # likewise
_LOOP_WEIGHT = 6.0


class Adapter:
    """A quick search with the alignment model gives a transform, and one with the model itself refines it."""

    def __init__(
        self,
        model: AcousticModel,
        decoder: Decoder,
        silence_phones: frozenset[int],
        weight: float = LM_WEIGHT,
    ) -> None:
        self._model, self._decoder, self._weight = model, decoder, weight
        self._pdf_weights = silence_weights(model, silence_phones, _SILENCE_WEIGHT)

    def __call__(self, utterances: Sequence[Utterance], parts: Sequence[Floats]) -> list[Floats]:
        """Each utterance's adapted frames. A speaker's utterances must follow one another."""
        adapted = []
        for _, pairs in groupby(zip(utterances, parts, strict=True), lambda pair: pair[0].speaker):
            own = [frames for _, frames in pairs]
            transform = self.transform(own)
            adapted += [apply_fmllr(transform, frames) for frames in own]
        return adapted

    def transform(self, utterances: Sequence[Floats]) -> Floats:
        """The fMLLR transform for one speaker's utterances."""
        model, frames = self._model, np.concatenate(utterances)
        bounds = starts_of([len(each) for each in utterances])
        pdfs = self._decoder.best_pdfs(model.alignment_model, frames, bounds, self._weight)
        first = speaker_transform(model, frames, pdfs, self._pdf_weights, loose_offsets=True)
        pdfs = self._decoder.best_pdfs(model, apply_fmllr(first, frames), bounds, self._weight)
        return speaker_transform(model, frames, pdfs, self._pdf_weights, first, loose_offsets=True)


def loop_adapter(model: AcousticModel, silence_phones: frozenset[int] = frozenset()) -> Adapter | None:
    """Searches a loop over the units, which needs no words. None unless the model is speaker-adapted."""
    if not model.speaker_adapted:
        return None
    return Adapter(model, Decoder(model, unit_loop_graph(model)), silence_phones, _LOOP_WEIGHT)
