"""Where an utterance's words, phones and states lie in time."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from kaldi_npb.arrays import Ints, starts_of


@dataclass(frozen=True, eq=False)
class Alignment:
    """One utterance, or several end to end, cut into segments that each pass once through a unit.

    Frames that no path fits have state -1. An utterance that could not be aligned is one segment of phone 0.
    """

    bounds: Ints  # (segments + 1,) the first frame of each segment, then the number of frames
    phones: Ints  # (segments,) phone ids
    positions: Ints  # (segments,) the place in the transcript of the segment's word; -1 in optional silence
    states: Ints  # (frames,) the state within the segment's unit

    def cut(self, start: int, end: int) -> Alignment:
        """The part between two of the bounds."""
        first, last = np.searchsorted(self.bounds, [start, end])
        bounds = self.bounds[first : last + 1] - start
        return Alignment(bounds, self.phones[first:last], self.positions[first:last], self.states[start:end])

    @property
    def complete(self) -> bool:
        return bool((self.states >= 0).all())


def join_alignments(parts: Sequence[Alignment]) -> Alignment:
    return Alignment(
        starts_of(np.concatenate([np.diff(part.bounds) for part in parts])),
        np.concatenate([part.phones for part in parts]),
        np.concatenate([part.positions for part in parts]),
        np.concatenate([part.states for part in parts]),
    )
