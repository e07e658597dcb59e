"""Widens each variance by how far speakers lie apart, for the sake of speakers yet unheard."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from kaldi_npb.arrays import Floats, Ints, normalised
from kaldi_npb.estimate.gaussians import as_full, sum_rows
from kaldi_npb.hmm.model import AcousticModel, Gaussians
from kaldi_npb.hmm.tree import leaf_states
from kaldi_npb.kernels.moments import unpack
from kaldi_npb.stages.job import Job, Outcome, Shard, Stage
from kaldi_npb.stages.passes import aligned_log_likelihood

_HALF_TRUSTED = 20  # frames, at which a speaker's mean is as much noise as signal
_POOLED_SPEAKERS = 0.5  # the weight of all pdfs' variance in each one's
_FEWEST_SPEAKERS = 6  # fewer widen the variances no further
_SPEAKER_GAIN = 10  # the variance between speakers is far below that of all the data


def widening(amount: float) -> Stage:
    """The job's alignment must fit the model's topologies."""
    return Stage("widening", partial(_step, amount), 1)


def widening_share(job: Job, amount: float) -> float:
    """The share of a variance that `--widening` adds. With fewer speakers, a new one may lie further off."""
    return amount / math.sqrt(max(job.speakers, _FEWEST_SPEAKERS))


def widened(model: AcousticModel, additions: Floats) -> AcousticModel:
    """Adds (pdfs, dimension) to the variances. A shared Gaussian gets the average of its pdfs'."""
    units = {}
    for (name, unit), own in zip(
        model.units.items(), np.split(additions, model.first_pdfs[1:]), strict=False
    ):
        pool = unit.gaussians
        extra = Gaussians(pool.means, normalised(unit.weights.T * (unit.occupancy + 1e-3)) @ own)
        covariances = pool.covariances + (as_full(extra) if pool.full else extra).covariances
        units[name] = replace(unit, gaussians=Gaussians(pool.means, covariances))
    return replace(model, units=units)


def speaker_variances(job: Job, model: AcousticModel) -> Floats:
    """(pdfs, dimension) the variance of the speakers' means in each one's state.

    A speaker counts once in each shard. A leaf alone has too few of a speaker's frames to give their mean.
    """
    states = np.concatenate(
        [
            first + (np.arange(unit.states) if unit.tree is None else leaf_states(unit.tree))
            for first, unit in zip(model.first_states, model.units.values(), strict=False)
        ]
    )
    moments = job.total(_moments_of_means, model, states)
    speakers, sums, squares = unpack(moments, moments.shape[1] // 2)
    scatters = np.maximum(squares - sums**2 / np.maximum(speakers, 1e-9)[:, None], 0)
    pooled = scatters.sum(axis=0) / max(speakers.sum(), 1e-9)
    return ((scatters + _POOLED_SPEAKERS * pooled) / (speakers + _POOLED_SPEAKERS)[:, None])[states]


def _moments_of_means(shard: Shard, model: AcousticModel, states: Ints) -> Floats:
    rows, pdfs, shares, _ = shard.occupancy(model)
    speakers = np.repeat(shard.speakers, np.diff(shard.bounds))[rows].astype(np.int64)
    pairs, labels = np.unique(speakers * model.states + states[pdfs], return_inverse=True)
    frames = np.bincount(labels, shares, len(pairs))[:, None]
    means = sum_rows(shard.frames[rows] * shares[:, None], labels, len(pairs)) / frames
    weights = (frames / (frames + _HALF_TRUSTED)) ** 2
    return sum_rows(
        weights * np.hstack([np.ones_like(frames), means, means**2]), pairs % model.states, model.states
    )


def _step(amount: float, job: Job, model: AcousticModel, round_: int) -> Outcome:
    model = widened(model, _SPEAKER_GAIN * widening_share(job, amount) * speaker_variances(job, model))
    return Outcome(model, job.total(aligned_log_likelihood, model) / job.frames)
