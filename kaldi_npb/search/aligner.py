"""Aligns a corpus to its transcripts, and turns alignments into timed labels."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import pairwise

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.corpus.audio.mfcc import FRAME_LENGTH_MS
from kaldi_npb.corpus.labels.read import Label
from kaldi_npb.corpus.utterances import Corpus, CutSource, FeatureRows
from kaldi_npb.errors import InputError
from kaldi_npb.graph.transcripts import ANY_SPEECH, transcript_graphs
from kaldi_npb.hmm.alignment import Alignment, join_alignments
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.scoring import utterance_scores
from kaldi_npb.kaldi.lang.directory import Lang
from kaldi_npb.kaldi.lang.transcripts import encode_transcripts
from kaldi_npb.search.align import BEAM, align_transcripts
from kaldi_npb.search.aligned import Aligned
from kaldi_npb.search.batches import map_corpus
from kaldi_npb.search.boundaries.refine import refine_boundaries
from kaldi_npb.search.tolerant.background import background_of
from kaldi_npb.search.tolerant.confidence import word_confidences
from kaldi_npb.search.tolerant.passes import Placed, align_group
from kaldi_npb.search.tolerant.speakers import Group, adapt_frames, model_frames, speaker_groups

TOO_SHORT = "too few frames for its words"
_ONSET_LEAD = 0.15  # frames by which refined boundaries come before people's marks, on average
_PHONE_FRAMES = 3  # the fewest that a phone usually takes


def align_corpus(
    model: AcousticModel,
    lang: Lang,
    corpus: Corpus,
    jobs: int,
    beam: float = BEAM,
    transcripts: Mapping[str, Sequence[int]] | None = None,
    strict: bool = False,
    confidences: bool = True,
    scheduler: str | None = None,
) -> Iterator[Aligned]:
    """Aligns each utterance. Those that cannot be aligned go to `corpus.skipped`.

    `transcripts` are word ids of `lang`, or `ANY_SPEECH`, by utterance; without them the corpus's words are
    looked up. A `strict` alignment gives every frame a state and every word a place, as Kaldi's must.
    It takes a fifth of the time without `confidences`, which are then NaN.
    """
    if not any(utterance.words for utterance in corpus.utterances):
        raise InputError(f"{corpus.path}: has no transcripts.\nAdd a text file, or use `kaldi-npb decode`.")
    words = encode_transcripts(lang, corpus.utterances) if transcripts is None else transcripts
    search = partial(_align_strictly, confident=confidences) if strict else align_group

    def align(group: Group) -> list[Aligned]:
        own = [words[utterance.id] for utterance in group.utterances]
        placed, frames = search(model, lang, group, own, beam)
        whole = join_alignments([each.alignment for each in placed])
        scores = utterance_scores(model, frames, whole, group.bounds).tolist()
        del frames
        if model.boundary_model and not strict:
            times = _refined_times(model, lang, group, whole)
        else:
            times = [each.alignment.bounds * model.pipeline.frame_shift for each in placed]
        return [
            Aligned(utterance, each.alignment, score, edges, each.confidences)
            for utterance, each, score, edges in zip(group.utterances, placed, scores, times, strict=True)
        ]

    def groups(corpus: Corpus, threads: int) -> Iterator[Group]:
        return speaker_groups(corpus, model.pipeline, threads)

    for aligned in map_corpus(align, groups, corpus, model.pipeline, jobs, "aligning", scheduler):
        own, alignment = words[aligned.utterance.id], aligned.alignment
        if not own:
            corpus.skipped[aligned.utterance.id] = "empty transcript"
        elif (alignment.positions < 0).all() and (strict or len(alignment.states) < _need(lang, own)):
            corpus.skipped[aligned.utterance.id] = TOO_SHORT
        else:
            yield aligned


def _refined_times(model: AcousticModel, lang: Lang, group: Group, alignment: Alignment) -> list[Floats]:
    """Each utterance's boundaries in seconds. One between two frames lies between their windows' centres."""
    edges = refine_boundaries(model, lang.silence_phones, group.raw, alignment, group.bounds)
    shift, firsts, results = model.pipeline.frame_shift, np.searchsorted(alignment.bounds, group.bounds), []
    for utterance, (first, last) in zip(group.utterances, pairwise(firsts), strict=True):
        times = (edges[first : last + 1] - edges[first]) * shift
        if not isinstance(utterance.features, FeatureRows | CutSource):  # lhotse centres its windows
            times[1:] += max(FRAME_LENGTH_MS / 1000 - shift, 0) / 2
        times[1:-1] += _ONSET_LEAD * shift
        results.append(times)
    return results


def _need(lang: Lang, words: Sequence[int]) -> int:
    """About the fewest frames in which these words can be said."""
    return _PHONE_FRAMES * sum(len(lang.pronunciations[w][0].phones) for w in words if w != ANY_SPEECH)


def _align_strictly(
    model: AcousticModel,
    lang: Lang,
    group: Group,
    transcripts: Sequence[Sequence[int]],
    beam: float,
    confident: bool,
) -> tuple[list[Placed], Floats]:
    """As Kaldi's align_si.sh would, or for a speaker-adapted model its align_fmllr.sh."""
    frames, bounds = model_frames(group.raw, group.bounds, model.pipeline), group.bounds
    graph, roots = transcript_graphs(lang, transcripts)
    alignment = align_transcripts(model.alignment_model, graph, roots, frames, bounds, beam, free_entry=True)
    if model.speaker_adapted:
        adapt_frames(model, lang, frames, alignment, bounds)
        alignment = align_transcripts(model, graph, roots, frames, bounds, beam, free_entry=True)
    results = []
    for words, (start, end) in zip(transcripts, pairwise(bounds), strict=True):
        own, span = alignment.cut(start, end), np.array([0, end - start])
        confidences: Floats = np.full(len(words), np.nan)
        if confident:
            background = background_of(model, lang.silence_phones, frames[start:end], span)
            confidences = word_confidences(model, frames[start:end], own, span, background, len(words))
        results.append(Placed(own, confidences, np.zeros((0, 2), int)))
    return results, frames


def phone_labels(alignment: Alignment, model: AcousticModel) -> list[Label]:
    return _timed([model.phones[phone] for phone in alignment.phones.tolist()], alignment.bounds, model)


def _timed(names: list[str], bounds: Ints, model: AcousticModel) -> list[Label]:
    times = np.round(bounds * model.pipeline.frame_shift, 6).tolist()
    return list(map(Label, names, times, times[1:]))
