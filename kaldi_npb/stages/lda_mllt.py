"""LDA on spliced frames, and then MLLT, as in Kaldi's train_lda_mllt.sh. Their product is `final.mat`."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import default_rng

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.estimate.mllt import lda_matrix, semi_tied
from kaldi_npb.estimate.units import with_pool
from kaldi_npb.hmm.model import AcousticModel, Gaussians
from kaldi_npb.hmm.scoring import aligned_pdfs, model_mixtures
from kaldi_npb.kernels.mixtures import sample_gaussians
from kaldi_npb.kernels.moments import labelled_moments
from kaldi_npb.stages.job import Job, Outcome, Shard, Stage
from kaldi_npb.stages.passes import em_steps, retrained_pool
from kaldi_npb.stages.tree.tying import with_trees
from kaldi_npb.stages.widening import widening_share

_SPLICE_LIMITS = (3, 7)  # frames on each side
_SPLICE_FRAMES = 21_000  # of data, for each unit of their square, with which the covariances grow
_DIMENSION = 40
_MLLT_FRAMES = 300_000  # a sample that is ample for one matrix


def lda(leaf_cost: float) -> Stage:
    """The classes are the leaves of a tree that serves nothing else. Silence is left out."""
    return Stage("LDA", partial(_lda_step, leaf_cost), 1, cost=6)


def mllt(rounds: int, widening: float) -> Stage:
    """Each round is an update of the semi-tied transform (Gales, 1999), and then EM."""
    return Stage("MLLT", partial(_mllt_step, widening), rounds, cost=3)


def spliced_frames(frames: float) -> int:
    """How many are spliced on each side. A wider window tells more, but overfits a small corpus."""
    return int(np.clip(round((frames / _SPLICE_FRAMES) ** 0.5), *_SPLICE_LIMITS))


def _lda_step(leaf_cost: float, job: Job, model: AcousticModel, round_: int) -> Outcome:
    job.align(model)
    side = spliced_frames(job.frames / job.repeats)
    size = model.pipeline.raw_dimension * (2 * side + 1)
    spliced = replace(model.pipeline, splice=(side, side), transform=np.eye(size))
    classes = replace(with_trees(job, model, leaf_cost), pipeline=spliced)
    moments, squares = job.total(_class_moments, classes, job.lang.silence_phones)
    pipeline = replace(spliced, transform=lda_matrix(moments, squares, _DIMENSION))
    pools = retrained_pool(job, model, pipeline)
    units = {name: replace(unit, gaussians=pools[name], prior=None) for name, unit in model.units.items()}
    return em_steps(job, replace(model, units=units, pipeline=pipeline), 1)


def _mllt_step(widening: float, job: Job, model: AcousticModel, round_: int) -> Outcome:
    share, seed = min(1.0, _MLLT_FRAMES / job.frames), int(job.rng("mllt", round_).integers(2**63))
    turn = semi_tied(*job.total(_residual_scatters, model, job.lang.silence_phones, share, seed))
    turn /= np.exp(np.linalg.slogdet(turn)[1] / len(turn))  # so that log-likelihoods stay comparable
    assert model.pipeline.transform is not None
    pipeline = replace(model.pipeline, transform=turn @ model.pipeline.transform)
    model = with_pool(model, lambda pool, _: Gaussians(pool.means @ turn.T, pool.covariances))
    return em_steps(job, replace(model, pipeline=pipeline), 1, widening_share(job, widening))


def _speech_pdfs(shard: Shard, model: AcousticModel, silence: frozenset[int]) -> Ints:
    alignment = shard.alignment
    quiet = np.repeat(np.isin(alignment.phones, list(silence)), np.diff(alignment.bounds))
    return np.where(quiet, -1, aligned_pdfs(model, alignment, shard.bounds))


def _class_moments(shard: Shard, model: AcousticModel, silence: frozenset[int]) -> tuple[Floats, Floats]:
    pdfs = _speech_pdfs(shard, model, silence)
    speech = shard.frames[pdfs >= 0].astype(float)
    return labelled_moments(shard.frames, pdfs, model.pdfs), speech.T @ speech


def _residual_scatters(
    shard: Shard, model: AcousticModel, silence: frozenset[int], share: float, seed: int
) -> tuple[int, Floats]:
    """For each dimension, the frames' scatter about their Gaussians' means, weighted by its precisions."""
    rng, pdfs = default_rng([seed, shard.number]), _speech_pdfs(shard, model, silence)
    rows = np.flatnonzero((pdfs >= 0) & (rng.random(len(pdfs)) < share))
    frames, pools = shard.frames[rows], [unit.gaussians for unit in model.units.values()]
    drawn = sample_gaussians(frames, pdfs[rows], model_mixtures(model), rng.random(len(rows)))
    residuals = frames - np.concatenate([pool.means for pool in pools], dtype=np.float32)[drawn]
    precisions = 1 / np.concatenate([pool.variances for pool in pools], dtype=np.float32)[drawn]
    return len(rows), np.array([(residuals.T * column) @ residuals for column in precisions.T], float)
