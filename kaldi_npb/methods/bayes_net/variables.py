"""The variables that training sees: quantised frames and pitch, gender, and the user's own."""

import warnings
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.cluster.vq import kmeans2, vq

from kaldi_npb.arrays import Floats, Ints, Seconds, spread
from kaldi_npb.corpus.audio.samples import load_audio
from kaldi_npb.corpus.text.lines import read_table
from kaldi_npb.corpus.utterances import Corpus, Utterance
from kaldi_npb.errors import InputError, import_extra, some_of

CODEBOOK_FRAMES = 50_000  # from which a codebook is learned
MAX_VALUES = 10_000  # that a variable may have if it changes within utterances
_LENGTH_SLACK = 2  # frames by which tools differ at an utterance's end
_FIRST_CENTRE: Seconds = 0.0125  # the middle of a first frame
_LOWEST_PITCH = 60.0  # Hz
_MARGIN: Seconds = 0.05  # of silence at each end, so that Praat's window of three periods always fits


class Codebook(NamedTuple):
    centres: Floats  # (codes, dimension), in units of `scales`
    scales: Floats  # (dimension,)

    def codes(self, points: Floats) -> Ints:
        return vq((points / self.scales).astype(np.float32), self.centres, check_finite=False)[0]


def learn_codebook(points: Floats, size: int, rng: Generator) -> Codebook:
    """K-means, after scaling each column to unit variance. `points` is not empty."""
    sample = points[rng.permutation(len(points))[:CODEBOOK_FRAMES]]
    scales = np.where((deviations := sample.std(axis=0)) > 0, deviations, 1)
    sample = (sample / scales).astype(np.float32)
    distinct = rng.permutation(np.unique(sample[: 100 * size], axis=0))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "One of the clusters is empty")  # its code is just not used
        return Codebook(kmeans2(sample, distinct[:size], iter=15, minit="matrix")[0], scales)


def previous(values: Ints, bounds: Ints) -> Ints:
    """(frames,) the value of the frame before. The first frame of a sequence has its own."""
    earlier, starts = np.roll(values, 1), bounds[:-1][np.diff(bounds) > 0]
    earlier[starts] = values[starts]
    return earlier


class Variable(NamedTuple):
    """Numbered values, by utterance id: one for the whole utterance, or one for each frame."""

    source: str
    values: dict[str, Ints]

    def of_frames(self, ids: list[str], bounds: Ints) -> Ints:
        sizes, lengths = np.array([len(self.values[name]) for name in ids]), np.diff(bounds)
        for name, size, length in zip(ids, sizes, lengths, strict=True):
            if size != 1 and abs(size - length) > _LENGTH_SLACK:
                raise InputError(
                    f'{self.source}: "{name}" has {size} values and {length} frames.\n'
                    "Give one value for the utterance, or one for each frame."
                )
        utterances, places = spread(lengths)
        starts = np.cumsum(sizes) - sizes
        joined = np.concatenate([self.values[name] for name in ids])
        return joined[starts[utterances] + np.minimum(places, sizes[utterances] - 1)]


def read_variable(path: Path) -> Variable:
    """Lines of an id and its values, which are any words, with or without Kaldi's brackets."""
    numbers: dict[str, int] = {}
    values: dict[str, Ints] = {}
    for key, (line, text) in sorted(read_table(path).items()):
        words = text.removeprefix("[").removesuffix("]").split()
        if not words:
            raise InputError(f'{path}:{line}: "{key}" has no value.\nPut its values on the same line.')
        values[key] = np.array([numbers.setdefault(word, len(numbers)) for word in words], np.int32)
        if len(words) > 1 and len(numbers) > MAX_VALUES:
            raise InputError(f"{path}:{line}: has over {MAX_VALUES:,} distinct values.\nQuantise them first.")
    return Variable(str(path), values)


def by_utterance(variable: Variable, corpus: Corpus) -> Variable:
    """An utterance without a line of its own takes its speaker's."""
    known = variable.values
    keys = {each.id: each.id if each.id in known else each.speaker for each in _in_use(corpus)}
    if missing := [name for name, key in keys.items() if key not in known]:
        raise InputError(
            f"{variable.source}: has no line for {some_of(missing)}.\n"
            "Give each utterance, or its speaker, a line."
        )
    return Variable(variable.source, {name: known[key] for name, key in keys.items()})


def genders(corpus: Corpus) -> Variable:
    utterances = _in_use(corpus)
    if unknown := sorted({each.speaker for each in utterances if each.gender is None}):
        raise InputError(
            f"{corpus.path}: gives no gender for {some_of(unknown)}.\n"
            "Add spk2gender, or genders to lhotse's supervisions, or choose another --network."
        )
    return Variable(str(corpus.path), {each.id: np.array([int(each.gender == "f")]) for each in utterances})


def pitch_tracker() -> ModuleType:
    return import_extra("parselmouth", "pitch", "--network gender-pitch")


def track_pitch(samples: Floats, rate: int, frame_shift: Seconds, frames: int) -> Floats:
    """(frames,) in Hz at each frame's middle, and 0 where it is unvoiced."""
    padded = np.pad(samples.astype(float), round(_MARGIN * rate))
    sound = pitch_tracker().Sound(padded, rate, start_time=-_MARGIN)
    track = sound.to_pitch_ac(frame_shift, pitch_floor=_LOWEST_PITCH)
    places = np.arange(frames) + round((_FIRST_CENTRE - track.x1) / frame_shift)
    return track.selected_array["frequency"].take(places, mode="clip")


def utterance_pitch(utterance: Utterance, frames: int, frame_shift: Seconds) -> Floats:
    if utterance.audio is None:
        raise InputError(
            f'{utterance.origin}: "{utterance.id}" has no audio from which to take its pitch.\n'
            "Add a wav.scp, or give quantised pitch with --network own --variables FILE."
        )
    return track_pitch(*load_audio(utterance), frame_shift, frames)


def quantise_pitch(tracks: dict[str, Floats], levels: int, rng: Generator) -> Variable:
    """Level 0 is for unvoiced frames, and the others come from a codebook of log pitch."""
    voiced = np.concatenate([track[track > 0] for track in tracks.values()])
    codebook = learn_codebook(np.log(voiced if len(voiced) else np.ones(1))[:, None], levels - 1, rng)
    codes = {name: codebook.codes(np.log(track.clip(1))[:, None]) + 1 for name, track in tracks.items()}
    return Variable("pitch", {name: codes[name] * (track > 0) for name, track in tracks.items()})


def _in_use(corpus: Corpus) -> list[Utterance]:
    return [each for each in corpus.utterances if each.id not in corpus.skipped]
