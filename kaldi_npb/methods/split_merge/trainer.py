"""Iterations of EM over a job's shards or over bare sequences, for models of one Gaussian a state."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from kaldi_npb.estimate.segments import Segments
from kaldi_npb.hmm.model import AcousticModel, Gaussians
from kaldi_npb.methods.split_merge.em import Labelled, Statistics, expected_statistics, maximise
from kaldi_npb.methods.split_merge.substates import Substates
from kaldi_npb.stages.job import Job, Shard

_SLACK = 3  # frames that a free boundary may move between two alignments


@dataclass
class Trainer:
    total: Callable[..., Any]  # `total(function, *arguments)` sums `function(data, *arguments)` over all data
    prior_frames: float
    overall: Gaussians | None = None
    log_likelihood: float = 0.0  # of a frame in the latest pass, on the scale of unflattened emissions

    def train(self, hmms: Substates, iterations: int, power: float) -> Substates:
        for _ in range(iterations):
            statistics: Statistics = self.total(expected_statistics, hmms, power)
            self.log_likelihood = statistics.log_likelihood / power / max(statistics.moments[:, 0].sum(), 1)
            hmms = maximise(hmms, statistics, self.prior_frames, self.overall)
        return hmms


def job_trainer(job: Job, model: AcousticModel, prior_frames: float) -> Trainer:
    """It takes only the segments from the job's alignment, so any topology fits."""
    slack = 0 if job.fixed_boundaries else _SLACK
    return Trainer(partial(job.total, _on_shard, replace(model, crossings=None), slack), prior_frames)


def sequence_trainer(segments: Segments, prior_frames: float, overall: Gaussians) -> Trainer:
    frames = np.ascontiguousarray(segments.frames, np.float32)
    data = Labelled(frames, segments.bounds, np.zeros(len(segments), int), segments.bounds, 0)
    return Trainer(lambda function, *arguments: function(data, *arguments), prior_frames, overall)


def _on_shard(
    shard: Shard, model: AcousticModel, slack: int, function: Callable[..., Any], *arguments: Any
) -> Any:
    units = model.unit_of_phone[shard.alignment.phones]
    return function(Labelled(shard.frames, shard.alignment.bounds, units, shard.bounds, slack), *arguments)
