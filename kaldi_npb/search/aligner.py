"""Aligns a corpus to its transcripts, and turns alignments into timed labels."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise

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
from kaldi_npb.search.aligned import Aligned
from kaldi_npb.search.batches import map_batches

TOO_SHORT = "too few frames for its words"


def align_corpus(
    model: AcousticModel,
    lang: Lang,
    corpus: Corpus,
    jobs: int,
    beam: float = BEAM,
    transcripts: Mapping[str, Sequence[int]] | None = None,
    strict: bool = False,
) -> Iterator[Aligned]:
    """Aligns each utterance. Those that cannot be aligned go to `corpus.skipped`.

    `transcripts` are word ids of `lang`, or `ANY_SPEECH`, by utterance; without them the corpus's words are
    looked up. A `strict` alignment gives every frame a state and every word a place, as Kaldi's must.
    """
    if not any(utterance.words for utterance in corpus.utterances):
        raise InputError(f"{corpus.path}: has no transcripts.\nAdd a text file, or use `kaldi-npb decode`.")
    words = encode_transcripts(lang, corpus.utterances) if transcripts is None else transcripts

    def align(utterances: list[Utterance], parts: list[Floats]) -> list[Aligned]:
        frames, bounds = np.concatenate(parts), starts_of([len(part) for part in parts])
        graph, roots = transcript_graphs(lang, [words[utterance.id] for utterance in utterances])
        alignment = align_transcripts(model, graph, roots, frames, bounds, beam, free_entry=True)
        scores = utterance_scores(model, frames, alignment, bounds).tolist()
        results = []
        for utterance, part, span, score in zip(utterances, parts, pairwise(bounds), scores, strict=True):
            own = alignment.cut(*span)
            confidences = _confidences(model, part, own, len(words[utterance.id]))
            results.append(
                Aligned(utterance, own, score, own.bounds * model.pipeline.frame_shift, confidences)
            )
        return results

    for aligned in map_batches(align, corpus, model.pipeline, jobs, "aligning"):
        if not words[aligned.utterance.id]:
            corpus.skipped[aligned.utterance.id] = "empty transcript"
        elif not aligned.alignment.complete:
            corpus.skipped[aligned.utterance.id] = TOO_SHORT
        else:
            yield aligned


def _confidences(model: AcousticModel, frames: Floats, alignment: Alignment, words: int) -> Floats:
    """Falls with each word's loss of log-likelihood a frame, against the best pdf of each frame."""
    scores = utterance_scores(model, frames, alignment, alignment.bounds)
    places, lengths = alignment.positions + 1, np.diff(alignment.bounds)
    totals, sizes = (np.bincount(places, weights, words + 1)[1:] for weights in (scores * lengths, lengths))
    return np.exp(0.1 * totals / np.maximum(sizes, 1)) * (sizes > 0)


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
