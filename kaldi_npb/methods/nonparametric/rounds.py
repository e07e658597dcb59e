"""Training from transcripts: learn each unit from its segments, realign, and end with EM on all the data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.stats import mean_log_likelihood
from kaldi_npb.estimate.units import overall_of, reestimate_model
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.methods.nonparametric.finishing import without_rare_arcs
from kaldi_npb.methods.nonparametric.gaussian_prior import smoothing_of
from kaldi_npb.methods.options import NonparametricOptions
from kaldi_npb.stages.job import Job, Outcome, Stage
from kaldi_npb.stages.passes import accumulate, expected_shard_stats
from kaldi_npb.stages.segments import gather_segments

_STEPS_A_ROUND = 2  # of EM, between two alignments
_PHONE_FRAMES = 3  # the least that any unit lasts
_SHORTEST_SHARE = 0.25  # of a unit's median length


class Learned(NamedTuple):
    unit: Unit
    findings: dict[str, Any]


# Takes a unit's segments, the method's options, a random stream, and the Gaussian of all the data.
Learner = Callable[[Segments, Any, Generator, Gaussians], Learned]


def learning_stages(name: str, learn: Learner, options: NonparametricOptions, cost: float) -> list[Stage]:
    stages = [Stage(name, partial(_learn, learn, options), options.rounds, cost)]
    if options.em_steps:
        rounds = -(-options.em_steps // _STEPS_A_ROUND)
        stages.append(Stage("EM", partial(_reestimate, options), rounds, cost=3))
    return stages


def _learn(
    learn: Learner, options: NonparametricOptions, job: Job, model: AcousticModel, round_: int
) -> Outcome:
    job.align(model)
    overall = overall_of(model, job.total(accumulate, model))
    segments = gather_segments(job, model, options.unit_frames)
    names = sorted(model.units, key=lambda name: -len(segments[name].frames))  # so that threads end together

    def learn_unit(name: str) -> Learned:
        own = replace(options, shortest_path=options.shortest_path or _shortest_path(segments[name]))
        return learn(segments[name], own, job.rng("nonparametric", round_, name), overall)

    learned = dict(zip(names, job.in_parallel(learn_unit, names), strict=True))

    findings: dict[str, Any] = {}
    for name in model.units:
        for key, value in learned[name].findings.items():
            findings.setdefault(key, {})[name] = value
    model = model.with_units({name: result.unit for name, result in learned.items()})
    return Outcome(model, mean_log_likelihood(job.total(expected_shard_stats, model)), findings=findings)


def _shortest_path(segments: Segments) -> int:
    """Paths that are far shorter than a unit's usual length let it be inserted anywhere."""
    usual = np.median(segments.lengths) if len(segments) else 0
    return max(_PHONE_FRAMES, int(_SHORTEST_SHARE * usual))


def _reestimate(options: NonparametricOptions, job: Job, model: AcousticModel, round_: int) -> Outcome:
    job.align(model)
    for _ in range(min(_STEPS_A_ROUND, options.em_steps - round_ * _STEPS_A_ROUND)):
        counts = job.total(expected_shard_stats, model)
        model = reestimate_model(model, counts, smoothing_of(options, model.pipeline.dimension))
    units = {n: without_rare_arcs(u, counts[n], options.prune_below) for n, u in model.units.items()}
    return Outcome(model.with_units(units), mean_log_likelihood(counts))
