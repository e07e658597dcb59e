"""The stretches of frames that belong to one unit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from kaldi_npb.arrays import Floats, Ints, spread, starts_of


@dataclass(frozen=True, eq=False)
class Segments:
    frames: Floats  # (frames, dimension) float32
    bounds: Ints  # (segments + 1,)
    speakers: Ints  # (segments,)

    def __len__(self) -> int:
        return len(self.speakers)

    @property
    def lengths(self) -> Ints:
        return np.diff(self.bounds)

    def take(self, index: Ints) -> Segments:
        lengths = self.lengths[index]
        runs, places = spread(lengths)
        frames = self.frames.take(self.bounds[index][runs] + places, axis=0)
        return Segments(frames, starts_of(lengths), self.speakers[index])


def join_segments(parts: list[Segments]) -> Segments:
    return Segments(
        np.concatenate([part.frames for part in parts]),
        starts_of(np.concatenate([part.lengths for part in parts])),
        np.concatenate([part.speakers for part in parts]),
    )
