"""Trains the boundary model, with which `align` refines the boundaries that the HMMs give."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from kaldi_npb.arrays import Bools, Floats
from kaldi_npb.hmm.model import PARTS, AcousticModel, BoundaryModel, Gaussians
from kaldi_npb.kernels.moments import unpack
from kaldi_npb.search.boundaries.refine import refined, speaker_offset, stretches
from kaldi_npb.stages.job import Job, Outcome, Shard, Stage
from kaldi_npb.stages.passes import aligned_log_likelihood

_ROUNDS = 2
_MEAN_FRAMES = 30.0  # the weight of a unit's mean in that of each of its parts
_VARIANCE_FRAMES = 200.0  # of the variance that all speech shares, in each part's


def boundaries() -> Stage:
    """The first round learns from the HMMs' boundaries, and the second from the refined ones."""
    return Stage("boundaries", _step, _ROUNDS, cost=2)


def _step(job: Job, model: AcousticModel, round_: int) -> Outcome:
    if round_ == 0:
        job.align(model)
        model = replace(model, boundary_model=None)
    moments, (segments, log_lengths) = job.total(_stats, model, job.lang.silence_phones)
    log_duration = float(log_lengths.sum() / max(segments.sum(), 1))
    gaussians = _gaussians(moments, 2 * model.pipeline.raw_dimension, np.repeat(segments > 0, PARTS))
    model = replace(model, boundary_model=BoundaryModel(gaussians, log_duration))
    return Outcome(model, job.total(aligned_log_likelihood, model) / job.frames)


def _gaussians(moments: Floats, dimension: int, speech: Bools) -> Gaussians:
    counts, sums, squares = unpack(moments, dimension)
    counts = counts[:, None]
    centres = sums.reshape(-1, PARTS, dimension).sum(axis=1) / (counts.reshape(-1, PARTS, 1).sum(axis=1) + 1)
    means = (sums + _MEAN_FRAMES * centres.repeat(PARTS, axis=0)) / (counts + _MEAN_FRAMES)
    scatters = np.maximum(squares - 2 * means * sums + counts * means**2, 0)
    shared = scatters[speech].sum(axis=0) / max(counts[speech].sum(), 1) + 1e-6
    return Gaussians(means, (scatters + _VARIANCE_FRAMES * shared) / (counts + _VARIANCE_FRAMES))


def _stats(shard: Shard, model: AcousticModel, silence: frozenset[int]) -> tuple[Floats, Floats]:
    """The moments of frames less their speaker's offset; each unit's segments and summed log lengths."""
    raw = shard.unadapted(replace(model.pipeline, delta_order=0, transform=None))
    units, current = len(model.units), model.boundary_model
    moments, durations = np.zeros((PARTS * units, 1 + 4 * raw.shape[1])), np.zeros((2, units))
    for first, last in pairwise(np.flatnonzero(np.diff(shard.speakers, prepend=-1, append=-1))):
        bounds = shard.bounds[first : last + 1]
        start, end = bounds[[0, -1]]
        for stretch in stretches(
            model, silence, raw[start:end], shard.alignment.cut(start, end), bounds - start
        ):
            if current:
                stretch = refined(stretch, current)
                stretch.cues.frames[:] -= speaker_offset(stretch, stretch.moments(len(moments)), current)
            moments += stretch.moments(len(moments))
            own, lengths = stretch.pdfs[stretch.speech, 0] // PARTS, np.diff(stretch.edges)[stretch.speech]
            durations += np.bincount(own, minlength=units), np.bincount(own, np.log(lengths), units)
    return moments, durations
