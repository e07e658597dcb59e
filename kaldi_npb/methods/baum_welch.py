"""The fixed-size baseline: chains of states, whose mixtures double until they reach the size asked for."""

import math
from dataclasses import replace
from functools import partial

from numpy.random import Generator

from kaldi_npb.estimate.gaussians import as_full, gaussian_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.shapes import mix_up
from kaldi_npb.estimate.stats import mean_log_likelihood
from kaldi_npb.estimate.units import reestimate_model, refine
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.methods.chains import fit_chain, model_of_chains, most_states
from kaldi_npb.methods.options import BaumWelchOptions
from kaldi_npb.stages.job import Job, Outcome, Stage
from kaldi_npb.stages.passes import expected_shard_stats

_ITERATIONS = 4  # at each size


def stages(options: BaumWelchOptions) -> list[Stage]:
    return [Stage("baum-welch", partial(_step, options), _rounds(options), cost=3)]


def fit_unit(
    segments: Segments, options: BaumWelchOptions, rng: Generator, overall: Gaussians | None = None
) -> Unit:
    """A left-to-right chain for any sequences."""
    overall = overall or gaussian_of(segments.frames)
    unit = _with_covariance(options, fit_chain(segments, options.states, most_states(options), overall))
    for round_ in range(_rounds(options)):
        unit = refine(_mixed_up(options, unit, round_, rng), segments, overall, _ITERATIONS)
    return unit


def _step(options: BaumWelchOptions, job: Job, model: AcousticModel, round_: int) -> Outcome:
    if round_ == 0:
        model = _start(options, job, model)
    job.align(model)
    units = {
        name: _mixed_up(options, unit, round_, job.rng("baum-welch", round_, name))
        for name, unit in model.units.items()
    }
    model = model.with_units(units)
    for _ in range(_ITERATIONS):
        counts = job.total(expected_shard_stats, model)
        model = reestimate_model(model, counts)
    return Outcome(model, mean_log_likelihood(counts))


def _start(options: BaumWelchOptions, job: Job, model: AcousticModel) -> AcousticModel:
    model = model_of_chains(job, model, options.states, most_states(options))
    return model.with_units({name: _with_covariance(options, unit) for name, unit in model.units.items()})


def _with_covariance(options: BaumWelchOptions, unit: Unit) -> Unit:
    return replace(unit, gaussians=as_full(unit.gaussians)) if options.covariance == "full" else unit


def _rounds(options: BaumWelchOptions) -> int:
    return math.ceil(math.log2(options.gaussians)) + 2


def _mixed_up(options: BaumWelchOptions, unit: Unit, round_: int, rng: Generator) -> Unit:
    return mix_up(unit, min(2**round_, options.gaussians, options.max_gaussians // unit.states), rng)
