"""The one place where audio comes in: files, commands, channels, segments and sample rates."""

import io
import os
import re
import struct
import threading
from collections import OrderedDict
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from typing import NamedTuple

import numpy as np
import soundfile
import soxr

from kaldi_npb.arrays import Floats, Seconds
from kaldi_npb.corpus import limits
from kaldi_npb.corpus.audio.containers import is_container, open_container
from kaldi_npb.corpus.audio.mp3 import is_misjudged
from kaldi_npb.corpus.kaldi.data_dir import checked_sample_rate
from kaldi_npb.corpus.lhotse.via_lhotse import cut_audio
from kaldi_npb.corpus.streams import Location, reading
from kaldi_npb.corpus.utterances import CutSource, Skipped, Utterance
from kaldi_npb.errors import InputError

_INT16_SCALE = np.float32(32768)
_BLOCK_VALUES = 2**22
_UNKNOWN_LENGTH = 2**62  # libsndfile reports about 2**63 samples when a header gives none


class Sound(NamedTuple):
    blocks: Iterator[Floats]  # each (samples,) float32, on the scale of 16-bit integers
    rate: int
    notes: tuple[str, ...]  # what was done to it that the user should know
    recording_length: Seconds | None


class AudioInfo(NamedTuple):
    rate: int
    samples: int
    channels: int
    is_plain_wav: bool = False  # 16-bit WAV, the only audio that Kaldi reads


def load_audio(utterance: Utterance, sample_rate: int | None = None) -> tuple[Floats, int]:
    """An utterance's float32 samples on the scale of 16-bit integers, as Kaldi has them, and their rate."""
    with open_sound(utterance, sample_rate) as sound:
        return np.concatenate([np.zeros(0, np.float32), *sound.blocks]), sound.rate


@contextmanager
def open_sound(utterance: Utterance, sample_rate: int | None = None) -> Iterator[Sound]:
    """An utterance's audio in blocks, so that hours of it need little memory."""
    place, channel = describe(utterance), utterance.channel or 0
    with ExitStack() as stack:
        if isinstance(utterance.audio, CutSource):
            whole, rate = cut_audio(utterance.audio.cut, place)
            channels, length = _checked_channels(whole.shape[1], channel, place), None
            first, last = sample_span(utterance.audio.start, utterance.duration, rate, len(whole), place)
            blocks = iter([_scaled(whole[first:last, channel], place)])
        else:
            file = stack.enter_context(_opened(utterance))
            rate, channels = file.samplerate, _checked_channels(file.channels, channel, place)
            first, last = sample_span(utterance.offset, utterance.duration, rate, file.frames, place)
            blocks, length = _read(file, first, last, channel, place), file.frames / rate
        notes = []
        if channels > 1 and utterance.channel is None:
            notes.append("used channel 0 of audio with several channels")
        if sample_rate and sample_rate != rate:
            notes.append(f"resampled from {rate} Hz to {sample_rate} Hz")
            blocks, rate = _resampled(blocks, rate, sample_rate), sample_rate
        yield Sound(blocks, rate, tuple(notes), length)


def _scaled(samples: Floats, place: str) -> Floats:
    if not (np.abs(samples) < 2**32).all():
        raise InputError(f"{place}: the audio has NaN, infinite or absurd samples.\nMake the file again.")
    return samples * _INT16_SCALE


def _resampled(blocks: Iterator[Floats], rate: int, wanted: int) -> Iterator[Floats]:
    stream, block = soxr.ResampleStream(rate, wanted, 1), next(blocks, np.zeros(0, np.float32))
    for following in blocks:
        yield stream.resample_chunk(block)
        block = following
    yield stream.resample_chunk(block, last=True)


def audio_info(utterance: Utterance) -> AudioInfo:
    """What the header of the utterance's whole recording says."""
    if isinstance(utterance.audio, CutSource):
        whole, rate = cut_audio(utterance.audio.cut, describe(utterance))
        return AudioInfo(rate, len(whole), whole.shape[1])
    with _opened(utterance) as file:
        is_plain_wav = file.format in ("WAV", "WAVEX") and file.subtype == "PCM_16"
        return AudioInfo(file.samplerate, file.frames, file.channels, is_plain_wav)


def describe(utterance: Utterance, source: object = None) -> str:
    """The start of a message about an utterance's audio, or about another `source` of it."""
    source = source or utterance.audio
    where = source if isinstance(source, Location) else utterance.origin
    return f"{where}, utterance {utterance.id}"


def _checked_channels(channels: int, channel: int, place: str) -> int:
    if channel >= channels:
        raise InputError(f"{place}: the audio has no channel {channel}.\nName one from 0 to {channels - 1}.")
    return channels


def sample_span(
    start: Seconds, duration: Seconds | None, rate: int, available: int, place: str
) -> tuple[int, int]:
    """A segment's first sample and the one after its last, rounded as extract-segments rounds them."""
    if not available:
        raise Skipped(place, "its audio is empty")
    first = int(round(start * rate, 4) + 0.5)
    last = available if duration is None else int(round((start + duration) * rate, 4) + 0.5)
    if not 0 <= first < available or last > available + limits.MAX_OVERSHOOT * rate:
        raise Skipped(place, "its segment lies past the end of its recording")
    return first, min(last, available)


def _read(file: soundfile.SoundFile, first: int, last: int, channel: int, place: str) -> Iterator[Floats]:
    """Reads in blocks, so that a false header cannot claim more memory than the file holds."""
    if last - first > limits.MAX_SAMPLES:
        raise InputError(f"{place}: has over {limits.MAX_SAMPLES:,} samples, the limit.\nCut it in segments.")
    if first:
        file.seek(first)
    kind = "int16" if file.subtype == "PCM_16" else "float32"
    while first < last:
        block = file.read(min(last - first, _BLOCK_VALUES // file.channels), kind, always_2d=True)
        if not len(block):
            break
        yield block[:, channel].astype(np.float32) if kind == "int16" else _scaled(block[:, channel], place)
        first += len(block)


@contextmanager
def _opened(utterance: Utterance) -> Iterator[soundfile.SoundFile]:
    location, place = utterance.audio, describe(utterance)
    if not isinstance(location, Location):
        raise Skipped(place, "it has no audio")
    if not location.is_command:
        if not os.path.exists(location.name):
            raise Skipped(place, f"its audio file is missing from {os.path.dirname(location.name)}")
        if os.path.isfile(location.name) and not os.path.getsize(location.name):
            raise Skipped(place, "its audio is empty")
    try:
        with _open(location, place, whole=not utterance.offset and utterance.duration is None) as file:
            checked_sample_rate(file.samplerate, place)
            yield file
    except OSError as error:
        raise InputError(f"{place}: {error.strerror}.\nName an audio file that you can read.") from None
    except soundfile.SoundFileError as error:
        cause = getattr(error, "error_string", str(error)).rstrip(".")
        raise InputError(
            f"{place}: cannot read the audio: {cause}.\nGive WAV, FLAC, Ogg, MP3, M4A or plain SPHERE, "
            'or a command that prints one; for compressed SPHERE, "sph2pipe -f wav FILE |".'
        ) from None


def _open(location: Location, place: str, whole: bool) -> soundfile.SoundFile:
    if not location.is_command and not location.offset and not location.name.endswith(".gz"):
        try:
            with open(location.name, "rb") as handle:
                # A descriptor keeps soundfile from judging the format by the name.
                file = soundfile.SoundFile(os.dup(handle.fileno()))
        except soundfile.SoundFileError:
            if not is_container(location.name):
                raise
            if (track := open_container(location.name, place)) is None:
                raise Skipped(place, "its file has no sound track") from None
            return track
        if file.format == "MP3" and is_misjudged(location.name, file.frames, file.samplerate):
            file.close()
            if (track := open_container(location.name, place)) is None:
                raise Skipped(place, "its audio is empty")
            return track
        if 0 < file.frames < _UNKNOWN_LENGTH:
            return file
        file.close()  # it may have been saved from a pipe, with no length in its header
    return soundfile.SoundFile(io.BytesIO(_content(location, place) if whole else _recent(location, place)))


class _Unseekable(soundfile.SoundFile):
    """soundfile seeks after each read, which fails at the end of a stream of unknown length."""

    def seekable(self) -> bool:
        return False


def _with_known_length(content: bytes) -> bytes:
    """FLAC written to a pipe has no length, so it is decoded to learn one."""
    with _Unseekable(io.BytesIO(content)) as stream:
        if stream.frames < _UNKNOWN_LENGTH:
            return content
        decoded = io.BytesIO()
        with soundfile.SoundFile(
            decoded, "w", stream.samplerate, stream.channels, "FLOAT", format="W64"
        ) as file:
            while file.frames <= limits.MAX_SAMPLES and len(block := stream.read(2**16, "float32")):
                file.write(block)
    return decoded.getvalue()


def _content(location: Location, place: str) -> bytes:
    with reading(location, place) as stream:
        start = stream.read(8)
        if location.offset and start[:4] == b"RIFF":  # one of many in an archive
            wanted = int.from_bytes(start[4:], "little")
        else:
            wanted = limits.MAX_PIPE_BYTES
        content = bytearray(start)
        while block := stream.read(min(wanted + 8 - len(content), _BLOCK_VALUES)):
            content += block
    return _with_known_length(bytes(_with_true_length(content)))


def _with_true_length(wav: bytearray) -> bytearray:
    """A program that writes WAV to a pipe cannot go back to put the length in its header."""
    position = 12
    while wav[:4] == b"RIFF" and position + 8 <= len(wav):
        name, size = struct.unpack_from("<4sI", wav, position)
        end = position + 8 + size + size % 2
        if name == b"data":
            after = wav[end : end + 8]
            chunk = re.match(rb"[ -~]{4}", after) and end + int.from_bytes(after[4:], "little") <= len(wav)
            if not chunk and end != len(wav):
                struct.pack_into("<I", wav, position + 4, min(len(wav) - position - 8, 2**32 - 1))
            struct.pack_into("<I", wav, 4, min(len(wav) - 8, 2**32 - 1))
            break
        position = end
    return wav


# Keyed by identity, so that a corpus which is read again runs its commands again.
_outputs: OrderedDict[int, tuple[Location, Future[bytes]]] = OrderedDict()
_outputs_lock = threading.Lock()


def _recent(location: Location, place: str) -> bytes:
    """Runs a recording's command once for all the segments that follow each other in it."""
    with _outputs_lock:
        first = id(location) not in _outputs
        _, output = _outputs.setdefault(id(location), (location, Future()))
        _outputs.move_to_end(id(location))
        if len(_outputs) > 4:
            _outputs.popitem(last=False)
    if first:
        try:
            output.set_result(_content(location, place))
        except BaseException as error:
            output.set_exception(error)
    return output.result()
