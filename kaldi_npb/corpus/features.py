"""From a corpus to the frames that a model's Gaussians see, exactly as Kaldi's scripts make them."""

import itertools
import tempfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.corpus.audio.mfcc import CEPSTRA, FRAME_SHIFT, hop
from kaldi_npb.corpus.audio.muted import fill_muted, muted_mfccs
from kaldi_npb.corpus.kaldi.cmvn import normalise, read_statistics, statistics_of
from kaldi_npb.corpus.raw import describe_features, detect_sample_rate, load_raw, report_notes, stream_raw
from kaldi_npb.corpus.utterances import Corpus, Skipped, Utterance
from kaldi_npb.errors import InputError, log, some_of
from kaldi_npb.hmm.pipeline import Pipeline

__all__ = ["apply_pipeline", "detect_pipeline", "load_frames", "load_raw", "raw_frames", "splice"]

Frames = Iterator[tuple[Utterance, Floats]]
SPEAKER_MEMORY = 2**27  # bytes of one speaker's raw features that wait in memory; more wait on disk


def detect_pipeline(corpus: Corpus) -> Pipeline:
    """The default pipeline, with the corpus's raw dimension, sample rate and frame shift."""
    dimension = CEPSTRA
    for utterance in corpus.utterances:
        try:
            dimension = load_raw(utterance).shape[1] if utterance.features else CEPSTRA
            break
        except Skipped:
            continue
    rate = detect_sample_rate(corpus)
    # Kaldi shifts by whole samples, so at 22,050 Hz its frames are a little under 10 ms apart.
    usual_shift = hop(rate, FRAME_SHIFT) / rate if rate else FRAME_SHIFT
    return Pipeline(dimension, rate, corpus.frame_shift or usual_shift)


def load_frames(corpus: Corpus, pipeline: Pipeline, jobs: int = 1) -> Frames:
    """Each utterance with its (frames, pipeline.dimension) float32 frames, speaker by speaker.

    Unusable utterances go to `corpus.skipped`, for the caller to report. `jobs` changes no result.
    """
    return normalised_frames(raw_frames(corpus, pipeline, jobs), corpus, pipeline)


def raw_frames(corpus: Corpus, pipeline: Pipeline, jobs: int = 1) -> Frames:
    """Like `load_frames`, but before normalisation."""
    for part in split_corpus(corpus, pipeline, len(corpus.utterances)):
        part.corpus.skipped, part.jobs = corpus.skipped, jobs
        part.corpus.recording_lengths = corpus.recording_lengths
        yield from part.raw_frames(pipeline)
        report_notes(corpus, part.notes, len(part.utterances))


def normalised_frames(raw: Frames, corpus: Corpus, pipeline: Pipeline) -> Frames:
    """The rest of `load_frames`, for raw frames that come speaker by speaker."""
    for speaker, group in itertools.groupby(raw, lambda pair: pair[0].speaker):
        for utterance, frames in _normalised(group, corpus, speaker, pipeline):
            yield utterance, apply_pipeline(frames, pipeline)


@dataclass(eq=False)
class Part:
    """Whole speakers of a corpus, with all that another process needs to read their frames."""

    number: int
    utterances: list[Utterance]  # speaker by speaker
    corpus: Corpus  # lists none of them; it has their statistics, and gathers those that are skipped
    sample_rate: int | None
    jobs: int = 1
    notes: Counter[str] = field(default_factory=Counter)

    def as_corpus(self) -> Corpus:
        """A corpus of these utterances. What reading it skips or notes stays with the part."""
        return replace(
            self.corpus, utterances=self.utterances, sample_rate=self.sample_rate, notes=self.notes
        )

    def raw_frames(self, pipeline: Pipeline) -> Frames:
        settings = self.sample_rate, pipeline.frame_shift, self.jobs, self.notes
        for utterance, frames in stream_raw(self.corpus, self.utterances, *settings):
            if frames.shape[1] != pipeline.raw_dimension:
                kind = "features" if utterance.features else "MFCCs from the audio"
                raise InputError(
                    f"{describe_features(utterance)}: the {kind} have {frames.shape[1]} dimensions, "
                    f"not {pipeline.raw_dimension}.\nGive a feats.scp in which all features are made as the "
                    "model's training features are."
                )
            yield utterance, frames


def split_corpus(corpus: Corpus, pipeline: Pipeline, size: int) -> list[Part]:
    """Parts that end with the speaker who brings them to `size` utterances."""
    speakers, stored = corpus.by_speaker(), any(utterance.features for utterance in corpus.utterances)
    if stored and not _stored_features_fit(corpus, pipeline):
        speakers = {name: [replace(each, features=None) for each in own] for name, own in speakers.items()}
    elif corpus.cmvn and (missing := [speaker for speaker in speakers if speaker not in corpus.cmvn]):
        log.info("%s: cmvn.scp lacks %s, whose statistics are computed.", corpus.path, some_of(missing))
    rate = pipeline.sample_rate or (None if stored else detect_sample_rate(corpus))
    parts: list[Part] = []
    for speaker, own in speakers.items():
        if not parts or len(parts[-1].utterances) >= size:
            parts.append(Part(len(parts), [], Corpus(corpus.path, []), rate))
        parts[-1].utterances += own
        if speaker in corpus.cmvn:
            parts[-1].corpus.cmvn[speaker] = corpus.cmvn[speaker]
    return parts


def apply_pipeline(frames: Floats, pipeline: Pipeline) -> Floats:
    """Deltas, or splicing and the transform. `frames` is (frames, raw dimension) and already normalised."""
    frames = np.asarray(frames, np.float32)
    if pipeline.transform is not None:
        spliced = splice(frames, *pipeline.splice)
        transform = pipeline.transform.astype(np.float32)
        projected = spliced @ transform[:, : spliced.shape[1]].T
        return projected + transform[:, -1] if transform.shape[1] > spliced.shape[1] else projected
    if not pipeline.delta_order:
        return frames
    filters = _delta_filters(pipeline.delta_order, pipeline.delta_window)
    reach = filters.shape[1] // 2
    neighbours = splice(frames, reach, reach).reshape(len(frames), 2 * reach + 1, frames.shape[1])
    return (filters @ neighbours).reshape(len(frames), len(filters) * frames.shape[1])


def splice(frames: Floats, left: int, right: int) -> Floats:
    """(frames, (left + 1 + right) * dimension): each frame among its neighbours, with the ends repeated."""
    rows = np.arange(len(frames))[:, None] + np.arange(-left, right + 1)
    return frames.take(rows, axis=0, mode="clip").reshape(len(frames), rows.shape[1] * frames.shape[1])


@cache
def _delta_filters(order: int, window: int) -> Floats:
    """(order + 1, taps). Kaldi filters the frames once for each order, rather than take deltas of deltas."""
    slope = np.arange(-window, window + 1)
    filters = [np.ones(1)]
    for _ in range(order):
        filters.append(np.convolve(filters[-1], slope / (slope @ slope)))
    return np.array([np.pad(taps, order * window - len(taps) // 2) for taps in filters], np.float32)


def _stored_features_fit(corpus: Corpus, pipeline: Pipeline) -> bool:
    """False if the features were made at another rate or shift than the model's, and the audio must serve."""
    rate = pipeline.sample_rate and detect_sample_rate(corpus)
    if rate and rate != pipeline.sample_rate:
        mismatch = f"come from {rate} Hz audio, but the model's from {pipeline.sample_rate} Hz"
    elif corpus.frame_shift and abs(corpus.frame_shift - pipeline.frame_shift) > 1e-4:
        mismatch = f"are {corpus.frame_shift:g} s apart, but the model's {pipeline.frame_shift:g} s"
    else:
        return True
    if pipeline.raw_dimension != CEPSTRA or not all(utterance.audio for utterance in corpus.utterances):
        raise InputError(f"{corpus.path}: its features {mismatch}.\nCompute them as the model's were.")
    log.info("%s: its features %s, so they are computed again from the audio.", corpus.path, mismatch)
    return False


def _normalised(
    group: Iterable[tuple[Utterance, Floats]], corpus: Corpus, speaker: str, pipeline: Pipeline
) -> Frames:
    if not pipeline.normalise_means:
        yield from group
        return
    first = next(iter(group))
    group = itertools.chain([first], group)
    if first[0].features and speaker in corpus.cmvn:
        statistics = read_statistics(corpus.cmvn[speaker], speaker, pipeline)
        for utterance, frames in group:
            yield utterance, normalise(frames, statistics, pipeline.normalise_variances)
        return
    with tempfile.SpooledTemporaryFile(SPEAKER_MEMORY) as waiting:
        statistics = np.zeros((2, pipeline.raw_dimension + 1))
        sizes = []
        for utterance, frames in group:
            if utterance.features:  # these stay as Kaldi sees them
                statistics += statistics_of(frames)
            else:
                frames, counted = fill_muted(frames, muted_mfccs(frames))
                statistics += statistics_of(frames[counted])
            sizes.append((utterance, waiting.write(frames.tobytes())))
        statistics[0, -1] = max(statistics[0, -1], 1)  # all may be muted
        waiting.seek(0)
        for utterance, size in sizes:
            frames = np.frombuffer(waiting.read(size), np.float32).reshape(-1, pipeline.raw_dimension)
            yield utterance, normalise(frames, statistics, pipeline.normalise_variances)
