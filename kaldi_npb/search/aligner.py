"""Aligns a corpus to its transcripts, and turns alignments into timed labels."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints, starts_of
from kaldi_npb.corpus.labels.read import Label
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.errors import InputError
from kaldi_npb.graph.transcripts import transcript_graphs
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.scoring import aligned_events, utterance_scores
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.kaldi.lang.language import is_mark
from kaldi_npb.kaldi.lang.transcripts import encode_transcripts
from kaldi_npb.search.align import BEAM, align_transcripts
from kaldi_npb.search.batches import map_batches

TOO_SHORT = "too few frames for its words"


class Aligned(NamedTuple):
    utterance: Utterance
    alignment: Alignment
    score: float  # see `utterance_scores`


def align_corpus(
    model: AcousticModel, lang: Lang, corpus: Corpus, jobs: int, beam: float = BEAM
) -> Iterator[Aligned]:
    """Aligns as Kaldi's align_si.sh would. Utterances that cannot be aligned go to `corpus.skipped`."""
    if not any(utterance.words for utterance in corpus.utterances):
        raise InputError(f"{corpus.path}: has no transcripts.\nAdd a text file, or use `kaldi-npb decode`.")
    transcripts = encode_transcripts(lang, corpus.utterances)

    def align(utterances: list[Utterance], parts: list[Floats]) -> list[Aligned]:
        frames, bounds = np.concatenate(parts), starts_of([len(part) for part in parts])
        graph, roots = transcript_graphs(lang, [transcripts[utterance.id] for utterance in utterances])
        alignment = align_transcripts(model, graph, roots, frames, bounds, beam, free_entry=True)
        scores = utterance_scores(model, frames, alignment, bounds).tolist()
        return list(map(Aligned, utterances, (alignment.cut(*span) for span in pairwise(bounds)), scores))

    for aligned in map_batches(align, corpus, model.pipeline, jobs, "aligning"):
        if not transcripts[aligned.utterance.id]:
            corpus.skipped[aligned.utterance.id] = "empty transcript"
        elif not aligned.alignment.complete:
            corpus.skipped[aligned.utterance.id] = TOO_SHORT
        else:
            yield aligned


def phone_labels(alignment: Alignment, model: AcousticModel) -> list[Label]:
    return _timed([model.phones[phone] for phone in alignment.phones.tolist()], alignment.bounds, model)


def state_labels(alignment: Alignment, model: AcousticModel) -> list[Label]:
    """Each is named by its phone and its state, as `AA/0`."""
    events, bounds = aligned_events(alignment, alignment.bounds[[0, -1]])
    return _timed([f"{model.phones[phone]}/{state}" for _, phone, _, state in events.tolist()], bounds, model)


def word_labels(alignment: Alignment, words: Sequence[str], model: AcousticModel) -> list[Label]:
    """Words keep the transcript's spelling, also where the lexicon lacks them."""
    spoken = [word for word in words if not is_mark(word)]
    changes = np.flatnonzero(np.diff(alignment.positions, prepend=-2, append=-2))
    names = [spoken[place] if place >= 0 else "" for place in alignment.positions[changes[:-1]].tolist()]
    return [label for label in _timed(names, alignment.bounds[changes], model) if label.name]


def _timed(names: list[str], bounds: Ints, model: AcousticModel) -> list[Label]:
    times = np.round(bounds * model.pipeline.frame_shift, 6).tolist()
    return list(map(Label, names, times, times[1:]))
