"""Passes that gather each unit's statistics from the shards, and the steps of EM that they make."""

import numpy as np

from kaldi_npb.arrays import Floats, Ints, spread
from kaldi_npb.estimate.fmllr import pool_posteriors
from kaldi_npb.estimate.gaussians import STRONG, fit_gaussians, overall_gaussian
from kaldi_npb.estimate.growth import TEMPERING
from kaldi_npb.estimate.stats import HmmStats, expected_stats, mean_log_likelihood, tempered
from kaldi_npb.estimate.units import reestimate_model
from kaldi_npb.hmm.model import AcousticModel, Gaussians
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.hmm.scoring import model_mixtures
from kaldi_npb.kernels.mixtures import member_log_likelihoods, member_moments
from kaldi_npb.stages.job import Job, Outcome, Shard, Stage
from kaldi_npb.stages.segments import shard_segments

ACOUSTIC_SCALE = 0.2  # of forward-backward


def alignment() -> Stage:
    """Viterbi alignment, for the stages after it."""
    return Stage("alignment", _align, 1)


def _align(job: Job, model: AcousticModel, round_: int) -> Outcome:
    job.align(model)
    return Outcome(model, job.total(aligned_log_likelihood, model) / job.frames)


def accumulate(shard: Shard, model: AcousticModel, power: float = 1.0) -> dict[str, HmmStats]:
    """Each unit's statistics by the shard's occupancy, with its mixtures `tempered` by `power`.

    The log-likelihoods leave out the transitions.
    """
    (rows, pdfs, shares, arcs), mixtures = shard.occupancy(model), model_mixtures(model)
    moments, scores = member_moments(shard.frames, rows, pdfs, shares, tempered(mixtures, power))
    totals = np.bincount(pdf_owners(model)[pdfs], shares * scores / power, len(model.units))
    parts, stats = np.split(moments, mixtures.first[model.first_pdfs[1:-1]]), {}
    for (name, unit), whole, own, total in zip(model.units.items(), arcs, parts, totals, strict=True):
        table = whole[: unit.states + 1, : unit.states + 1]
        stats[name] = HmmStats(table[0, 1:], table[1:, 1:], table[1:, 0], own, float(total))
    return stats


def expected_shard_stats(shard: Shard, model: AcousticModel) -> dict[str, HmmStats]:
    """Each unit's statistics over all paths within each of the shard's segments."""
    segments = shard_segments(shard, model)
    return {name: expected_stats(unit, segments[name]) for name, unit in model.units.items()}


def em_steps(job: Job, model: AcousticModel, steps: int, widening: float = 0.0) -> Outcome:
    """Tempered MAP-EM on the job's present occupancy. Pools, trees and priors stay."""
    power = min((unit.prior.tempering for unit in model.units.values() if unit.prior), default=TEMPERING)
    for _ in range(steps):
        stats = job.total(accumulate, model, power)
        model = reestimate_model(model, stats, STRONG._replace(widening=widening))
    return Outcome(model, mean_log_likelihood(stats))


def retrained_pool(job: Job, model: AcousticModel, pipeline: Pipeline) -> dict[str, Gaussians]:
    """Single-pass retraining: each unit's Gaussians, diagonal, for the unadapted frames of `pipeline`.

    The model's own frames decide which Gaussian each frame goes to, as in Kaldi's gmm-acc-stats-twofeats.
    """
    moments = job.total(_other_moments, model, pipeline)
    overall = overall_gaussian(moments, pipeline.dimension)
    parts = np.split(moments, np.cumsum([len(unit.gaussians) for unit in model.units.values()]))
    return {
        name: fit_gaussians(own, unit.weights.argmax(axis=0), overall, STRONG)
        for (name, unit), own in zip(model.units.items(), parts, strict=False)
    }


def pdf_owners(model: AcousticModel) -> Ints:
    """(pdfs,) each one's unit."""
    return spread(np.diff(model.first_pdfs))[0]


def _other_moments(shard: Shard, model: AcousticModel, pipeline: Pipeline) -> Floats:
    frames = shard.unadapted(pipeline).astype(float)
    terms = np.column_stack([np.ones(len(frames)), frames, frames**2])
    return pool_posteriors(model, shard.frames, shard.occupancy(model)).T @ terms


def aligned_log_likelihood(shard: Shard, model: AcousticModel) -> float:
    """The log-likelihood of the shard's frames under the pdfs of its occupancy."""
    rows, pdfs, shares, _ = shard.occupancy(model)
    return float(shares @ member_log_likelihoods(shard.frames, rows, pdfs, model_mixtures(model)))
