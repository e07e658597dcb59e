"""Pieces of a long utterance, short enough to train on, from the times of its words."""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Ints
from kaldi_npb.hmm.alignment import Alignment

_USUAL_FRAMES = 600  # after which a piece ends at the next pause
_MOST_FRAMES = 1500  # after which it ends at the next word
_PAUSE = 15
_MARGIN = 300  # the most frames of a pause that a piece takes at each end


class Piece(NamedTuple):
    start: int  # frames
    end: int
    first: int  # places in the transcript
    last: int  # the place after its words


def aligned_pieces(alignment: Alignment) -> list[Piece]:
    """Leaves out the sound that has no words, and the words that have no sound."""
    positions, bounds = alignment.positions, alignment.bounds
    spoken = np.flatnonzero(positions >= 0)
    places, firsts = np.unique(positions[spoken], return_index=True)
    lasts = spoken[np.searchsorted(positions[spoken], places, "right") - 1]
    gaps = np.flatnonzero((alignment.phones == 0) & (positions < 0))
    sounding = np.column_stack([np.append(0, bounds[gaps + 1]), np.append(bounds[gaps], bounds[-1])])
    words = np.column_stack([bounds[spoken[firsts]], bounds[lasts + 1], places])
    groups = np.split(words, np.searchsorted(words[:, 0], sounding[1:, 0]))
    return [piece for own, span in zip(groups, sounding, strict=True) for piece in pieces_of(own, *span)]


def pieces_of(words: Ints, start: int, end: int) -> list[Piece]:
    """`words` is (words, 3): the start, the end and the place of each that lies between these frames."""
    if not len(words):
        return []
    starts, ends, places = words.T
    middles = np.concatenate([[start], (ends[:-1] + starts[1:]) // 2, [end]])
    pieces, first = [], 0
    for last in range(1, len(words) + 1):
        if last < len(words) and places[last] == places[last - 1] + 1:
            length, pause = ends[last - 1] - starts[first], starts[last] - ends[last - 1]
            if length < (_USUAL_FRAMES if pause >= _PAUSE else _MOST_FRAMES) and pause < _MARGIN:
                continue
        span = max(middles[first], starts[first] - _MARGIN), min(middles[last], ends[last - 1] + _MARGIN)
        pieces.append(Piece(*map(int, (*span, places[first], places[last - 1] + 1))))
        first = last
    return pieces
