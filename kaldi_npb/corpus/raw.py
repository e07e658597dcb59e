"""Raw features, stored or computed from audio, for one utterance or for many in parallel."""

import itertools
import sys
from collections import Counter, deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Seconds
from kaldi_npb.corpus import limits
from kaldi_npb.corpus.audio.mfcc import CEPSTRA, FRAME_SHIFT, hop, mfcc
from kaldi_npb.corpus.audio.samples import Sound, audio_info, describe, open_sound
from kaldi_npb.corpus.kaldi.archives import read_located
from kaldi_npb.corpus.lhotse.cuts import frames_in
from kaldi_npb.corpus.lhotse.via_lhotse import cut_features
from kaldi_npb.corpus.streams import Location
from kaldi_npb.corpus.utterances import Corpus, CutSource, FeatureRows, Skipped, Utterance
from kaldi_npb.errors import InputError, log

_FOLDER_RATE = 16000  # at most; a recorder's 48 kHz would spend mel bins where speech has little
_LARGEST_FEATURE = 1e15  # its square, summed over a frame, still fits a float32


class _Loaded(NamedTuple):
    frames: Floats
    notes: tuple[str, ...] = ()
    recording_length: Seconds | None = None


def load_raw(
    utterance: Utterance, sample_rate: int | None = None, frame_shift: Seconds = FRAME_SHIFT
) -> Floats:
    """(frames, dimension) float32: the stored features, or else MFCCs of the audio at `sample_rate`."""
    return _load(utterance, sample_rate, frame_shift).frames


def stream_raw(
    corpus: Corpus,
    utterances: list[Utterance],
    sample_rate: int | None,
    frame_shift: Seconds,
    jobs: int,
    notes: Counter[str] | None = None,
) -> Iterator[tuple[Utterance, Floats]]:
    """Raw features in the order of `utterances`. Unusable ones go to `corpus.skipped`.

    What was done to the audio is counted in `notes`, for `report_notes`.
    """

    def attempt(utterance: Utterance) -> _Loaded | Skipped:
        try:
            return _load(utterance, sample_rate, frame_shift)
        except Skipped as skipped:
            return skipped

    def in_parallel() -> Iterator[_Loaded | Skipped]:
        pool = ThreadPoolExecutor(jobs)
        try:
            futures = (pool.submit(attempt, utterance) for utterance in utterances)
            ahead: deque[Future[_Loaded | Skipped]] = deque(itertools.islice(futures, 4 * jobs))
            while ahead:
                ahead.extend(itertools.islice(futures, 1))
                yield ahead.popleft().result()
        finally:
            pool.shutdown(cancel_futures=True)

    # Reading an archive is mostly Python, which threads only slow down.
    from_files = all(isinstance(u.features, Location) and not u.features.is_command for u in utterances)
    results = map(attempt, utterances) if jobs == 1 or from_files else in_parallel()
    notes = Counter() if notes is None else notes
    for utterance, result in zip(utterances, results, strict=True):
        if isinstance(result, Skipped):
            corpus.skipped[utterance.id] = result.reason
        else:
            notes.update(result.notes)
            if result.recording_length:
                corpus.recording_lengths[utterance.recording] = result.recording_length
            yield utterance, result.frames


def report_notes(corpus: Corpus, notes: Counter[str], utterances: int) -> None:
    """Tells the user what was done to the audio, unless the corpus gathers that."""
    if corpus.notes is not None:
        corpus.notes.update(notes)
        return
    for note, count in notes.items():
        log.info("%s: %s (%d of %d utterances).", corpus.path, note, count, utterances)


def detect_sample_rate(corpus: Corpus) -> int | None:
    """The rate that the data states, or else the commonest among recordings spread through it."""
    if corpus.sample_rate:
        return corpus.sample_rate
    stored = any(utterance.features for utterance in corpus.utterances)
    with_audio = [utterance for utterance in corpus.utterances if utterance.audio]
    cheap = [u for u in with_audio if isinstance(u.audio, Location) and not u.audio.is_command]
    candidates, wanted = (cheap, 101) if stored or 2 * len(cheap) > len(with_audio) else (with_audio, 5)
    spread = np.unique(np.linspace(0, len(candidates) - 1, min(wanted, len(candidates))).round().astype(int))
    rates: Counter[int] = Counter()
    highest = _FOLDER_RATE if corpus.tree else sys.maxsize
    for index in spread:
        # Beside stored features the audio is only a hint, and need not be there or be readable.
        with suppress(InputError if stored or corpus.tree else Skipped):
            rates[min(audio_info(candidates[index]).rate, highest)] += 1
    return min(rates, key=lambda rate: (-rates[rate], rate), default=None)


def describe_features(utterance: Utterance) -> str:
    source = utterance.features
    return describe(utterance, source.location if isinstance(source, FeatureRows) else source)


def _load(utterance: Utterance, sample_rate: int | None, frame_shift: Seconds) -> _Loaded:
    if utterance.features is None:
        with open_sound(utterance, sample_rate) as sound:
            frames = _mfccs(sound, frame_shift)
        if not len(frames):
            raise Skipped(describe(utterance), "its audio is shorter than one frame")
        return _Loaded(frames, sound.notes, sound.recording_length)
    place = describe_features(utterance)
    frames = _stored(utterance, place)
    if not frames.size:
        raise Skipped(place, "its features are empty")
    if frames.shape[1] > limits.MAX_DIMENSION:
        raise InputError(
            f"{place}: the features have {frames.shape[1]:,} dimensions.\n"
            f"Use at most {limits.MAX_DIMENSION:,}, with a row for each frame."
        )
    if not (usable := np.abs(frames) < _LARGEST_FEATURE).all():
        raise InputError(
            f"{place}: frame {np.argmin(usable.all(axis=1))} has a value that is NaN, infinite or beyond "
            f"{_LARGEST_FEATURE:g}.\nCompute this utterance's features again, or remove it."
        )
    return _Loaded(np.ascontiguousarray(frames, np.float32))


def _mfccs(sound: Sound, frame_shift: Seconds) -> Floats:
    """The MFCCs of all the blocks, as if they were joined."""
    parts, waiting, used = [np.zeros((0, CEPSTRA), np.float32)], np.zeros(0, np.float32), 0
    for block in sound.blocks:
        kept, used = waiting[used:], max(used - len(waiting), 0)
        waiting = np.concatenate([kept, block]) if len(kept) else block
        parts.append(mfcc(waiting[used:], sound.rate, frame_shift))
        used += len(parts[-1]) * hop(sound.rate, frame_shift)
    return np.concatenate(parts)


def _stored(utterance: Utterance, place: str) -> Floats:
    source = utterance.features
    if isinstance(source, Location):
        return np.atleast_2d(read_located(source, place))
    if isinstance(source, CutSource):
        matrix, shift = cut_features(source.cut, place)
        times = source.start, utterance.duration or 0, source.slack
        first, count, slack = (frames_in(time, shift) for time in times)
    else:
        assert source is not None
        read = _read_npy if source.location.name.endswith(".npy") else read_located
        matrix, first, count, slack = read(source.location, place), source.first, source.count, source.slack
    if matrix.ndim != 2 or matrix.dtype.kind != "f":
        raise InputError(f"{place}: the features are not a matrix of floats.\nStore one channel's features.")
    if first < 0 or first + count > len(matrix) + slack:
        raise Skipped(place, "its supervision lies outside its stored features")
    rows = matrix[first : first + count]
    return np.array(rows, np.promote_types(rows.dtype, np.float32))


def _read_npy(location: Location, place: str) -> Floats:
    try:
        # Mapping checks the header against the file's size, and never unpickles.
        return np.lib.format.open_memmap(location.name, mode="r")
    except Exception as error:  # numpy parses the header as Python, which can fail in many ways
        raise InputError(
            f"{place}: is not a plain NumPy array ({error}).\nStore the features again."
        ) from None
