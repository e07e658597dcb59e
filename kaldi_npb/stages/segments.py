"""Each unit's segments and their durations, from a job's alignment."""

import numpy as np

from kaldi_npb.arrays import Ints
from kaldi_npb.estimate.segments import Segments, join_segments
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.stages.job import Job, Shard


def shard_segments(
    shard: Shard, model: AcousticModel, shares: dict[str, float] | None = None
) -> dict[str, Segments]:
    """Each unit's segments in a shard, or an evenly spaced share of them."""
    bounds = shard.alignment.bounds
    speakers = shard.speakers[np.searchsorted(shard.bounds, bounds[:-1], side="right") - 1]
    everything, units = Segments(shard.frames, bounds, speakers), model.unit_of_phone[shard.alignment.phones]
    segments = {}
    for place, name in enumerate(model.units):
        index = np.flatnonzero(units == place)
        kept = np.diff(np.ceil(np.arange(len(index) + 1) * (shares[name] if shares else 1))) > 0
        segments[name] = everything.take(index[kept])
    return segments


def gather_segments(job: Job, model: AcousticModel, limit: int) -> dict[str, Segments]:
    """Each unit's segments from all shards, thinned to about `limit` frames so that memory is bounded."""
    frames = duration_counts(job, model) @ np.arange(LONGEST + 1)
    shares = {name: min(1.0, limit / max(count, 1)) for name, count in zip(model.units, frames, strict=True)}
    parts = list(job.each(shard_segments, model, shares))
    return {name: join_segments([part.pop(name) for part in parts]) for name in model.units}


LONGEST = 1000  # frames; longer segments are counted as this long


def duration_counts(job: Job, model: AcousticModel) -> Ints:
    """(units, LONGEST + 1) how many of each unit's segments have each number of frames."""
    return job.total(_count_durations, model)


def _count_durations(shard: Shard, model: AcousticModel) -> Ints:
    units = model.unit_of_phone[shard.alignment.phones]
    cells = units * (LONGEST + 1) + np.minimum(np.diff(shard.alignment.bounds), LONGEST)
    return np.bincount(cells[units >= 0], minlength=len(model.units) * (LONGEST + 1)).reshape(-1, LONGEST + 1)
