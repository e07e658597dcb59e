"""Which channel of a recording holds each speaker, where nothing but the audio says."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import replace

import numpy as np

from kaldi_npb.arrays import Floats, Seconds
from kaldi_npb.corpus.audio.samples import audio_info, load_audio
from kaldi_npb.corpus.utterances import Utterance
from kaldi_npb.errors import InputError

_LOUDER = 4.0  # in power, which another channel must be than the first to replace it
_PIECES = 8  # of each speaker that are listened to
_PIECE: Seconds = 3.0


def with_channels(utterances: list[Utterance]) -> list[Utterance]:
    """One recording's utterances. A speaker who is much louder on another channel than the first gets it.

    So each side of a call is heard on its own line, and a microphone on the right channel is not missed.
    """
    by_speaker = defaultdict(list)
    for utterance in utterances:
        by_speaker[utterance.speaker].append(utterance)
    if not utterances:
        return utterances
    chosen = {}
    with suppress(InputError):  # loading the audio will say what is wrong with it
        if (info := audio_info(utterances[0])).channels > 1:
            for speaker, own in by_speaker.items():
                powers = _powers(own, info.channels, info.samples / info.rate)
                if powers.max() > _LOUDER * powers[0]:
                    chosen[speaker] = int(powers.argmax())
    if not chosen:
        return utterances
    return [replace(utterance, channel=chosen.get(utterance.speaker, 0)) for utterance in utterances]


def _powers(utterances: list[Utterance], channels: int, length: Seconds) -> Floats:
    """(channels,) in pieces spread over the utterances."""
    pieces = []
    for each in utterances:
        end = min(length, each.offset + (each.duration or length))
        starts = np.arange(each.offset, end - 0.01, _PIECE).tolist()
        pieces += [replace(each, offset=start, duration=min(_PIECE, end - start)) for start in starts]
    powers = np.zeros(channels)
    for piece in pieces[:: len(pieces) // _PIECES + 1]:
        powers += [load_audio(replace(piece, channel=channel))[0].var() for channel in range(channels)]
    return powers
