"""Training from transcripts: learn each unit from its segments, realign, and end with EM on all the data."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.shapes import without_light_weights
from kaldi_npb.estimate.stats import mean_log_likelihood
from kaldi_npb.estimate.units import overall_of
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.methods.chains import most_states
from kaldi_npb.methods.lengths import best_lengths
from kaldi_npb.methods.options import GrowOptions, NonparametricOptions
from kaldi_npb.stages.job import Job, Outcome, Stage
from kaldi_npb.stages.passes import ACOUSTIC_SCALE, accumulate, em_steps
from kaldi_npb.stages.segments import gather_segments
from kaldi_npb.stages.widening import widening_share

_STEPS_A_ROUND = 3  # of EM, between two passes of forward-backward


class Learned(NamedTuple):
    unit: Unit
    findings: dict[str, Any]


# Takes a unit's segments, the method's options, a random stream, and the Gaussian of all the data.
Learner = Callable[[Segments, Any, Generator, Gaussians], Learned]


def learning_stages(name: str, learn: Learner, options: NonparametricOptions, cost: float) -> list[Stage]:
    """The method's own stage, which costs `cost` passes, and then EM."""
    stages = [Stage(name, partial(_learn, learn, options), options.rounds, cost / 2)]
    if options.em_steps:
        rounds = -(-options.em_steps // _STEPS_A_ROUND)
        stages.append(Stage("EM", partial(_reestimate, options), rounds, cost=3))
    return stages


def _learn(
    learn: Learner, options: NonparametricOptions, job: Job, model: AcousticModel, round_: int
) -> Outcome:
    job.align(model)
    stats, segments = job.total(accumulate, model), gather_segments(job, model, options.unit_frames)
    overall, paths = overall_of(model, stats), dict.fromkeys(model.units, options.shortest_path)
    if not options.shortest_path:
        paths = dict(
            zip(
                model.units,
                best_lengths(job, model, most_states(options), GrowOptions.state_cost).tolist(),
                strict=True,
            )
        )
    names = sorted(model.units, key=lambda name: -len(segments[name].frames))  # so that threads end together

    def learn_unit(name: str) -> Learned:
        own, settings = segments[name], replace(options, shortest_path=paths[name], em_steps=0)
        if not options.shortest_path and (own.lengths >= paths[name]).any():
            own = own.take(np.flatnonzero(own.lengths >= paths[name]))
        return learn(own, settings, job.rng("nonparametric", round_, name), overall)

    learned = dict(zip(names, job.in_parallel(learn_unit, names), strict=True))

    findings: dict[str, Any] = {}
    for name in model.units:
        for key, value in learned[name].findings.items():
            findings.setdefault(key, {})[name] = value
    model = model.with_units({name: result.unit for name, result in learned.items()})
    return Outcome(model, mean_log_likelihood(stats), findings=findings)


def _reestimate(options: NonparametricOptions, job: Job, model: AcousticModel, round_: int) -> Outcome:
    """The last step takes away the widening that served the others, and the weights that hardly count."""
    left, widening = options.em_steps - round_ * _STEPS_A_ROUND, widening_share(job, options.widening)
    job.forward_backward(model, ACOUSTIC_SCALE)
    if left > _STEPS_A_ROUND:
        return em_steps(job, model, _STEPS_A_ROUND, widening)
    model = em_steps(job, model, left - 1, widening).model if left > 1 else model
    units = {name: without_light_weights(unit, options.prune_below) for name, unit in model.units.items()}
    return em_steps(job, model.with_units(units), 1)
