"""The fixed-size baseline: chains of states, whose mixtures double until they reach the size asked for."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.learners.bootstrap import fresh_chains, silence_units, usual_states
from kaldi_npb.learners.counts import expected_shard_counts, mean_log_likelihood
from kaldi_npb.learners.estimation import as_full, reestimate_model
from kaldi_npb.learners.job import Job, Outcome, Stage
from kaldi_npb.learners.options import BaumWelchOptions
from kaldi_npb.learners.shapes import mix_up

_ITERATIONS = 4  # at each size


def stages(options: BaumWelchOptions) -> list[Stage]:
    rounds = math.ceil(math.log2(options.gaussians)) + 2
    return [Stage("baum-welch", partial(_step, options), rounds, cost=3)]


def _step(options: BaumWelchOptions, job: Job, model: AcousticModel, round_: int) -> Outcome:
    if round_ == 0:
        model = _start(options, job, model)
    job.align(model)
    units = {}
    for name, unit in model.units.items():
        size = min(2**round_, options.gaussians, options.max_gaussians // unit.states)
        units[name] = mix_up(unit, size, job.rng("baum-welch", round_, name))
    model = model.with_units(units)
    for _ in range(_ITERATIONS):
        counts = job.total(expected_shard_counts, model)
        model = reestimate_model(model, counts)
    return Outcome(model, mean_log_likelihood(counts))


def _start(options: BaumWelchOptions, job: Job, model: AcousticModel) -> AcousticModel:
    states = usual_states(job, model)
    if options.states:
        silences = silence_units(job, model)
        states[[name not in silences for name in model.units]] = options.states
    model = fresh_chains(job, model, np.minimum(states, min(options.max_states, options.max_gaussians))).model
    if options.covariance == "diagonal":
        return model
    return model.with_units({n: replace(u, gaussians=as_full(u.gaussians)) for n, u in model.units.items()})
