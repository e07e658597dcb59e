"""A corpus's audio as Kaldi's wav.scp and segments."""

import os
from pathlib import Path
from typing import NamedTuple

import numpy as np
import soundfile

from kaldi_npb.arrays import Seconds
from kaldi_npb.corpus.audio.samples import AudioInfo, audio_info, describe, load_audio, sample_span
from kaldi_npb.corpus.labels.files import file_stem
from kaldi_npb.corpus.streams import Location
from kaldi_npb.corpus.utterances import Corpus, Skipped, Utterance
from kaldi_npb.errors import InputError, log


class _Piece(NamedTuple):
    recording: str
    location: Location
    start: Seconds
    end: Seconds
    is_whole: bool


def audio_tables(
    corpus: Corpus, names: dict[str, str], stage: Path, folder: Path, required: bool
) -> dict[str, dict[str, str]]:
    """wav.scp, with segments if they are needed. `names` gives each utterance's id in the new directory.

    Audio that no line can describe is copied to `stage`, on its way to `folder`. If the audio is `required`,
    so is any that Kaldi cannot read; if not, a fault in it only leaves these tables out.
    """
    infos: dict[Location, AudioInfo] = {}
    pieces = {}
    for utterance in (u for u in corpus.utterances if u.id not in corpus.skipped):
        name, length = names[utterance.id], corpus.recording_lengths.get(utterance.recording)
        try:
            linked = _linked(utterance, name, infos, required, length)
            pieces[name] = linked or _copied(utterance, name, stage, folder)
        except InputError as error:
            if not required:
                log.info("There will be no wav.scp. %s", str(error).split("\n")[0])
                return {}
            if not isinstance(error, Skipped):
                raise
            corpus.skipped[utterance.id] = error.reason
    if all(piece.is_whole and piece.recording == name for name, piece in pieces.items()):
        return {"wav.scp": {name: str(piece.location) for name, piece in pieces.items()}}
    recordings: dict[str, str] = {}
    segments = {}
    for name, (recording, location, start, end, _) in pieces.items():
        while recordings.setdefault(recording, str(location)) != str(location):
            recording += "+"  # a lhotse recording may have a file for each channel
        segments[name] = f"{recording} {_decimal(start)} {_decimal(end)}"
    return {"wav.scp": recordings, "segments": segments}


def _linked(
    utterance: Utterance, name: str, infos: dict[Location, AudioInfo], strict: bool, length: Seconds | None
) -> _Piece | None:
    """`length` is the recording's, if it has been read. It saves reading a whole one again."""
    location = utterance.audio
    if not isinstance(location, Location) or utterance.channel:
        return None
    recording = name if utterance.recording == utterance.id else utterance.recording
    if length and not strict and not utterance.offset and utterance.duration is None:
        return _Piece(recording, location, 0.0, length, True)
    if location not in infos:
        infos[location] = audio_info(utterance)
    info = infos[location]
    first, last = sample_span(
        utterance.offset, utterance.duration, info.rate, info.samples, describe(utterance)
    )
    is_whole = last - first == info.samples
    if strict and not (info.is_plain_wav and info.channels == 1):
        return None
    return _Piece(recording, location, first / info.rate, last / info.rate, is_whole)


def _copied(utterance: Utterance, name: str, stage: Path, folder: Path) -> _Piece:
    samples, rate = load_audio(utterance)
    if not len(samples):
        raise Skipped(describe(utterance), "its audio is empty")
    relative = Path("wav", f"{file_stem(name)}.wav")
    (stage / "wav").mkdir(exist_ok=True)
    with open(stage / relative, "wb") as file:
        soundfile.write(file, np.rint(samples).clip(-32768, 32767).astype(np.int16), rate, format="WAV")
    return _Piece(name, Location(os.path.abspath(folder / relative)), 0.0, len(samples) / rate, True)


def _decimal(seconds: Seconds) -> str:
    return np.format_float_positional(seconds, precision=7, trim="0")
