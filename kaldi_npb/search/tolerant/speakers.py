"""The frames of one speaker, normalised by their speech alone: music and long pauses would skew the mean."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from kaldi_npb.arrays import Bools, Floats, Ints, starts_of
from kaldi_npb.corpus.audio.muted import fill_muted, muted_features
from kaldi_npb.corpus.features import apply_pipeline, load_frames
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.estimate.fmllr import PRIOR_FRAMES, apply_fmllr, silence_weights, speaker_transform
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.hmm.scoring import aligned_pdfs
from kaldi_npb.kaldi.lang.directory import Lang

_GROUP_FRAMES = 60_000  # enough to adapt on
_RECORDING_FRAMES = 12_000  # an utterance this long is adapted to by itself
_BLOCK_FRAMES = 20_000
_MARGIN = 0.5  # seconds of pause beside speech, about what training data has
_WINDOW = 10.0  # seconds over which a running mean is taken
_PRIOR = 0.1  # the weight in it of the whole group's mean, against a window full of speech
_SILENCE_WEIGHT = 0.0
_ITERATIONS = 10  # of the rows of an fMLLR transform


class Group(NamedTuple):
    """Utterances of one speaker, end to end."""

    utterances: list[Utterance]
    raw: Floats  # (frames, raw dimension), normalised as for decoding
    bounds: Ints


def speaker_groups(corpus: Corpus, pipeline: Pipeline, threads: int) -> Iterator[Group]:
    """A speaker with much speech makes several groups, which bounds memory."""
    utterances: list[Utterance] = []
    parts: list[Floats] = []
    size = 0

    def flush() -> Group:
        group = Group(utterances.copy(), np.concatenate(parts), starts_of([len(part) for part in parts]))
        utterances.clear()
        parts.clear()
        return group

    for utterance, raw in load_frames(corpus, replace(pipeline, delta_order=0, transform=None), threads):
        if utterances and (
            utterance.speaker != utterances[0].speaker
            or size >= _GROUP_FRAMES
            or max(len(raw), len(parts[0])) >= _RECORDING_FRAMES
        ):
            yield flush()
        size = len(raw) + (size if parts else 0)
        utterances.append(utterance)
        parts.append(fill_muted(raw, muted_features(raw))[0])
    if utterances:
        yield flush()


def locally_normalised(group: Group, pipeline: Pipeline) -> Floats:
    """The model's frames before anything is known of the words: less a running mean of the loud stretches."""
    if not pipeline.normalise_means:
        return model_frames(group.raw, group.bounds, pipeline)
    quiet, loud = np.percentile(group.raw[:, 0], [1, 99.5])
    weights = _near(group.raw[:, 0] >= 0.65 * quiet + 0.35 * loud, pipeline).astype(np.float32)
    window = round(_WINDOW / pipeline.frame_shift)
    total = scipy.ndimage.uniform_filter1d(weights, window, mode="constant") + _PRIOR
    raw = group.raw.copy()
    for column in raw.T:
        sums = scipy.ndimage.uniform_filter1d(weights * column, window, mode="constant")
        column -= (sums + _PRIOR * np.average(column, weights=weights)) / total
    return model_frames(raw, group.bounds, pipeline)


def normalised_by_words(group: Group, in_words: Bools, pipeline: Pipeline) -> Floats:
    """The model's frames, less the mean in and around the words that were placed."""
    raw = group.raw
    if pipeline.normalise_means and in_words.any():
        near = raw[_near(in_words, pipeline)]
        raw = raw - near.mean(axis=0, dtype=float).astype(np.float32)
        if pipeline.normalise_variances:
            raw /= np.maximum(near.std(axis=0, dtype=float), 1e-3)
    return model_frames(raw, group.bounds, pipeline)


def adapt_frames(
    model: AcousticModel, lang: Lang, frames: Floats, alignment: Alignment, bounds: Ints
) -> None:
    """Estimates an fMLLR transform from the aligned speech, and applies it to `frames` in place."""
    weights = silence_weights(model, lang.silence_phones, _SILENCE_WEIGHT)
    pdfs = aligned_pdfs(model, alignment, bounds)
    transform = speaker_transform(model, frames, pdfs, weights, None, _ITERATIONS, PRIOR_FRAMES)
    for start in range(0, len(frames), _BLOCK_FRAMES):
        frames[start : start + _BLOCK_FRAMES] = apply_fmllr(transform, frames[start : start + _BLOCK_FRAMES])


def _near(chosen: Bools, pipeline: Pipeline) -> Bools:
    return scipy.ndimage.maximum_filter1d(chosen, 2 * round(_MARGIN / pipeline.frame_shift) + 1)


def model_frames(raw: Floats, bounds: Ints, pipeline: Pipeline) -> Floats:
    """`apply_pipeline` for each utterance, in blocks, since splicing hours at once would take gigabytes."""
    frames = np.empty((len(raw), pipeline.dimension), np.float32)
    reach = max(*pipeline.splice, pipeline.delta_order * pipeline.delta_window)
    for first, last in pairwise(bounds.tolist()):
        for start in range(first, last, _BLOCK_FRAMES):
            end, before = min(start + _BLOCK_FRAMES, last), min(reach, start - first)
            block = apply_pipeline(raw[start - before : min(end + reach, last)], pipeline)
            frames[start:end] = block[before : before + end - start]
    return frames
