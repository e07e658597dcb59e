"""How far speakers lie apart in each pdf."""

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.estimate.gaussians import sum_rows
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.kernels.moments import unpack
from kaldi_npb.stages.job import Job, Shard

_HALF_TRUSTED = 20  # frames, at which a speaker's mean is as much noise as signal
_POOLED_SPEAKERS = 0.5  # the weight of all pdfs' variance in each one's


def speaker_variances(job: Job, model: AcousticModel) -> Floats:
    """(pdfs, dimension) the variance of the speakers' means. A speaker counts once in each shard."""
    moments = job.total(_moments_of_means, model)
    speakers, sums, squares = unpack(moments, moments.shape[1] // 2)
    scatters = np.maximum(squares - sums**2 / np.maximum(speakers, 1e-9)[:, None], 0)
    pooled = scatters.sum(axis=0) / max(speakers.sum(), 1e-9)
    return (scatters + _POOLED_SPEAKERS * pooled) / (speakers + _POOLED_SPEAKERS)[:, None]


def _moments_of_means(shard: Shard, model: AcousticModel) -> Floats:
    rows, pdfs, shares, _ = shard.occupancy(model)
    speakers = np.repeat(shard.speakers, np.diff(shard.bounds))[rows].astype(np.int64)
    pairs, labels = np.unique(speakers * model.pdfs + pdfs, return_inverse=True)
    frames = np.bincount(labels, shares, len(pairs))[:, None]
    means = sum_rows(shard.frames[rows] * shares[:, None], labels, len(pairs)) / frames
    weights = (frames / (frames + _HALF_TRUSTED)) ** 2
    return sum_rows(
        weights * np.hstack([np.ones_like(frames), means, means**2]), pairs % model.pdfs, model.pdfs
    )
