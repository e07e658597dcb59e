"""Speaker-adapted training (SAT) with fMLLR, as in Kaldi's train_sat.sh.

Each shard estimates its own speakers' transforms, so their statistics never travel.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.estimate.fmllr import silence_weights, speaker_transform
from kaldi_npb.estimate.gaussians import as_full
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.scoring import aligned_pdfs
from kaldi_npb.stages.job import Job, Outcome, Shard, Stage, speaker_rows
from kaldi_npb.stages.passes import aligned_log_likelihood, em_steps, retrained_pool
from kaldi_npb.stages.widening import widening_share


def fmllr(rounds: int, widening: float) -> Stage:
    """Each round is an alignment, new transforms, and EM on the adapted frames."""
    return Stage("fMLLR", partial(_step, widening), rounds, cost=4)


def alignment_model() -> Stage:
    """Estimates the Gaussians again on unadapted frames, for a speaker's first pass: `final.alimdl`."""
    return Stage("alignment model", _retrain, 1, cost=2)


def _step(widening: float, job: Job, model: AcousticModel, round_: int) -> Outcome:
    job.align(model)
    job.adapt(_transforms, model, silence_weights(model, job.lang.silence_phones))
    return em_steps(job, model, 2, widening_share(job, widening))


def _transforms(shard: Shard, model: AcousticModel, pdf_weights: Floats) -> Floats:
    frames = shard.unadapted(model.pipeline)
    pdfs, transforms = aligned_pdfs(model, shard.alignment, shard.bounds), []
    for place, rows in enumerate(speaker_rows(shard.speakers, shard.bounds)):
        start = None if shard.transforms is None else shard.transforms[place]
        transforms.append(speaker_transform(model, frames[rows], pdfs[rows], pdf_weights, start))
    return np.array(transforms)


def _retrain(job: Job, model: AcousticModel, round_: int) -> Outcome:
    job.align(model)
    pools = retrained_pool(job, model, model.pipeline)
    pools = {
        name: as_full(pools[name]) if unit.gaussians.full else pools[name]
        for name, unit in model.units.items()
    }
    return Outcome(
        replace(model, alignment_gaussians=pools), job.total(aligned_log_likelihood, model) / job.frames
    )
