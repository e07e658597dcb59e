"""M4A, video and the other containers that libsndfile cannot read, decoded by PyAV."""

import os
import tempfile
import threading
from collections.abc import Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import soundfile

from kaldi_npb.corpus import limits
from kaldi_npb.errors import InputError, import_extra

_SOUND = (".m4a", ".m4b", ".aac", ".wma", ".amr", ".ac3", ".mka", ".weba", ".mp2", ".wv")
_VIDEO = (".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".mpg", ".mpeg", ".mts", ".wmv", ".3gp", ".ogv")
CONTAINER_SUFFIXES = _SOUND + _VIDEO
_GAP = 0.05  # seconds; a smaller jump in the time stamps is their rounding
_LONGEST_GAP = 3600.0  # a larger one is a clock that was reset


def is_container(name: str) -> bool:
    """Goes by the suffix, or by the first bytes of MP4 and Matroska, which apps often save as .wav."""
    with open(name, "rb") as file:
        start = file.read(8)
    return name.lower().endswith(CONTAINER_SUFFIXES) or start[4:] == b"ftyp" or start[:4] == b"\x1aE\xdf\xa3"


def open_container(name: str, place: str) -> soundfile.SoundFile | None:
    """The first audio track, or None if there is none. The last few files stay decoded on disk."""
    status = os.stat(name)
    return _decoded(name, status.st_mtime_ns, status.st_size).open(place)


class _Decoded:
    """A temporary copy that can be read in segments, made by the first thread that needs it."""

    def __init__(self, name: str) -> None:
        self._name, self._lock = name, threading.Lock()
        self._folder = tempfile.TemporaryDirectory(prefix="kaldi-npb-", ignore_cleanup_errors=True)
        self._has_sound: bool | None = None

    def __del__(self) -> None:
        self._folder.cleanup()

    def open(self, place: str) -> soundfile.SoundFile | None:
        copy = os.path.join(self._folder.name, "audio.w64")
        with self._lock:
            if self._has_sound is None:
                self._has_sound = _decode(self._name, copy, place)
        return soundfile.SoundFile(copy) if self._has_sound else None


@lru_cache(4)
def _decoded(name: str, modified: int, size: int) -> _Decoded:
    return _Decoded(name)


def _decode(name: str, copy: str, place: str) -> bool:
    av = import_extra("av", "media", f"{place}: reading M4A, video or MP3 of unstated length")
    try:
        # With no protocol allowed, a playlist in disguise cannot make FFmpeg open anything else.
        with open(name, "rb") as file, av.open(file, options={"protocol_whitelist": "none"}) as container:
            return bool(container.streams.audio) and _copy_track(av, container, copy)
    except (av.FFmpegError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{place}: cannot read the audio: {cause}.\nCopy the file again.") from None


def _copy_track(av: Any, container: Any, copy: str) -> bool:
    """Keeps the container's clock: a track that starts after the picture, or drops out, gets silence."""
    track = container.streams.audio[0]
    rate, channels, origin = track.rate, track.channels, (container.start_time or 0) / av.time_base
    if not rate or not channels:
        return False
    interleave = av.AudioResampler("s16", track.layout, rate)
    with soundfile.SoundFile(copy, "w", rate, channels, "PCM_16", format="W64") as file:
        for frame in _frames(av, container.demux(track)):
            gap = 0.0 if frame.time is None else frame.time - origin - file.frames / rate
            if _GAP < gap < _LONGEST_GAP:
                file.write(np.zeros((round(gap * rate), channels), np.int16))
            for part in interleave.resample(frame):
                file.write(part.to_ndarray().reshape(-1, channels))
            if file.frames > limits.MAX_SAMPLES:
                raise ValueError(f"it has over {limits.MAX_SAMPLES:,} samples, the limit")
        return bool(file.frames)


def _frames(av: Any, packets: Any) -> Iterator[Any]:
    """As players do, passes over a packet that is not sound, such as a tag between joined files."""
    for packet in packets:
        with suppress(av.InvalidDataError):
            yield from packet.decode()
