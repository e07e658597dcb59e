"""LDA and MLLT: a linear map of spliced frames under which diagonal Gaussians fit well."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator, default_rng
from scipy.linalg import eigh

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.hmm.model import AcousticModel, Gaussians
from kaldi_npb.hmm.scoring import aligned_pdfs, model_mixtures
from kaldi_npb.kernels.mixtures import sample_gaussians
from kaldi_npb.kernels.moments import labelled_moments, unpack
from kaldi_npb.stages.job import Job, Shard

SPLICE = (3, 3)
_DIMENSION = 40
_MLLT_FRAMES = 300_000  # a sample that is ample for one matrix
_MLLT_SWEEPS = 30


def with_lda(job: Job, model: AcousticModel) -> AcousticModel:
    """The model with the pipeline that best parts its pdfs, silence aside. Its Gaussians no longer fit."""
    size = model.pipeline.raw_dimension * (sum(SPLICE) + 1)
    spliced = replace(model, pipeline=replace(model.pipeline, splice=SPLICE, transform=np.eye(size)))
    moments, squares = job.total(_class_moments, spliced, job.lang.silence_phones)
    counts, sums, _ = unpack(moments[moments[:, 0] > 0], size)
    explained, mean = (sums.T / counts) @ sums / counts.sum(), sums.sum(axis=0) / counts.sum()
    within = squares / counts.sum() - explained
    within += np.diag(1e-6 * np.diag(within) + 1e-10)  # for columns that repeat or never change
    vectors = eigh(explained - np.outer(mean, mean), within)[1][:, ::-1][:, :_DIMENSION].T
    return replace(spliced, pipeline=replace(spliced.pipeline, transform=np.ascontiguousarray(vectors)))


def with_mllt(job: Job, model: AcousticModel, rng: Generator) -> AcousticModel:
    """Turns the transform, and the means with it (Gales, 1999). The variances need another estimate."""
    share, seed = min(1.0, _MLLT_FRAMES / job.frames), int(rng.integers(2**63))
    frames, scatters = job.total(_residual_scatters, model, job.lang.silence_phones, share, seed)
    turn = semi_tied(frames, scatters)
    turn /= np.exp(np.linalg.slogdet(turn)[1] / len(turn))  # so that log-likelihoods stay comparable
    assert model.pipeline.transform is not None
    units = {
        name: replace(unit, gaussians=Gaussians(unit.gaussians.means @ turn.T, unit.gaussians.covariances))
        for name, unit in model.units.items()
    }
    return replace(
        model.with_units(units), pipeline=replace(model.pipeline, transform=turn @ model.pipeline.transform)
    )


def semi_tied(frames: float, scatters: Floats) -> Floats:
    """The A that maximises frames * log|det A| - sum(A[i] @ scatters[i] @ A[i]) / 2, row by row."""
    identity = np.eye(len(scatters))
    turn, inverses = identity.copy(), np.linalg.inv(scatters + (1 + 1e-4 * frames) * identity)
    for _ in range(_MLLT_SWEEPS):
        for row, inverse in enumerate(inverses):
            cofactors = np.linalg.solve(turn, identity[row])
            direction = inverse @ cofactors
            turn[row] = direction * np.sqrt(max(frames, 1) / (cofactors @ direction))
    return turn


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
