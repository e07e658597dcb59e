"""Training from transcripts: learn each unit from its segments, realign, and end with EM on all the data."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.learners.counts import aligned_counts, expected_shard_counts, mean_log_likelihood
from kaldi_npb.learners.estimation import Smoothing, overall_of, reestimate_model
from kaldi_npb.learners.job import Job, Outcome, Stage
from kaldi_npb.learners.nonparametric.finishing import without_rare_arcs
from kaldi_npb.learners.options import NonparametricOptions
from kaldi_npb.learners.segments import Segments, gather_segments

_STEPS_A_ROUND = 2  # of EM, between two alignments


class Learned(NamedTuple):
    unit: Unit
    findings: dict[str, Any]


# Takes the job, the round, the unit's name, its segments, and the Gaussian of all the data.
Learner = Callable[[Job, int, str, Segments, Gaussians], Learned]


def learning_stages(
    name: str, learn: Learner, options: NonparametricOptions, smoothing: Smoothing, cost: float
) -> list[Stage]:
    stages = [Stage(name, partial(_learn, learn, options), options.rounds, cost)]
    if options.em_steps:
        rounds = -(-options.em_steps // _STEPS_A_ROUND)
        stages.append(Stage("EM", partial(_reestimate, options, smoothing), rounds, cost=3))
    return stages


def _learn(
    learn: Learner, options: NonparametricOptions, job: Job, model: AcousticModel, round_: int
) -> Outcome:
    job.align(model)
    overall = overall_of(model, job.total(aligned_counts, model))
    segments = gather_segments(job, model, options.unit_frames)
    names = sorted(model.units, key=lambda name: -len(segments[name].frames))  # so that threads end together
    results = job.in_parallel(lambda name: learn(job, round_, name, segments[name], overall), names)
    learned = dict(zip(names, results, strict=True))

    findings: dict[str, Any] = {}
    for name in model.units:
        for key, value in learned[name].findings.items():
            findings.setdefault(key, {})[name] = value
    model = model.with_units({name: result.unit for name, result in learned.items()})
    return Outcome(model, mean_log_likelihood(job.total(expected_shard_counts, model)), findings=findings)


def _reestimate(
    options: NonparametricOptions, smoothing: Smoothing, job: Job, model: AcousticModel, round_: int
) -> Outcome:
    job.align(model)
    for _ in range(min(_STEPS_A_ROUND, options.em_steps - round_ * _STEPS_A_ROUND)):
        counts = job.total(expected_shard_counts, model)
        model = reestimate_model(model, counts, smoothing)
    units = {n: without_rare_arcs(u, counts[n], options.prune_below) for n, u in model.units.items()}
    return Outcome(model.with_units(units), mean_log_likelihood(counts))
