"""Viterbi training of the HMM/BN (Markov and Nakamura, section 2.2), for a whole model and for one unit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.errors import InputError
from kaldi_npb.estimate.gaussians import gaussian_of, overall_gaussian
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.stats import mean_log_likelihood, path_counts
from kaldi_npb.estimate.units import with_arc_counts
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.hmm.scoring import aligned_pdfs, state_log_likelihoods, unit_arcs
from kaldi_npb.kernels.trellis import best_paths
from kaldi_npb.methods.bayes_net import variables
from kaldi_npb.methods.bayes_net.cases import (
    Cases,
    Network,
    add_cases,
    count_cases,
    marginalise,
    train_network,
)
from kaldi_npb.methods.bayes_net.variables import Codebook, Variable
from kaldi_npb.methods.chains import fit_chain, model_of_chains, most_states
from kaldi_npb.methods.options import BayesNetOptions
from kaldi_npb.stages.job import Job, Outcome, Shard, Stage
from kaldi_npb.stages.passes import accumulate

_ITERATIONS = 8
_GENDER_COLUMN = 2  # of a case's key: after the state and the pitch


class Evidence(NamedTuple):
    """What gives each frame its values."""

    codebook: Codebook | None  # for the previous frame
    previous_state: bool
    tables: list[Variable]


def stages(options: BayesNetOptions) -> list[Stage]:
    # What can be refused without the corpus is refused here, before the flat start.
    if options.network == "gender-pitch":
        variables.pitch_tracker()
    if options.network == "own" and not options.variables:
        raise InputError("--network own has no variables.\nGive their files with --variables.")
    given = str(options.variables)
    names = [given] if Path(given).is_file() else given.split(",")
    own = [variables.read_variable(Path(name)) for name in names if name]
    gathered: dict[Job, Evidence] = {}

    def evidence(job: Job, model: AcousticModel) -> Evidence:
        """No alignment affects it, so a run that is resumed finds the same."""
        if job not in gathered:
            gathered[job] = _gather(job, model, options, own)
        return gathered[job]

    return [Stage("bayes-net", partial(_step, options, evidence), _ITERATIONS, cost=2)]


def fit_unit(
    segments: Segments, options: BayesNetOptions, rng: Generator, overall: Gaussians | None = None
) -> Unit:
    """One HMM for these sequences."""
    if options.network in ("gender-pitch", "own") or options.variables:
        raise InputError(
            "Bare sequences have no gender, pitch or utterance ids.\n"
            "Choose the previous-frame or previous-state network, or train on a corpus."
        )
    frames, bounds = segments.frames, segments.bounds
    overall = overall or gaussian_of(frames)
    unit = fit_chain(segments, options.states, most_states(options), overall)
    if not unit.occupancy.any():
        return unit
    codebook = variables.learn_codebook(frames, options.codebook, rng)
    evidence = Evidence(codebook, options.network == "previous-state", [])
    caps = np.full(unit.states, options.max_gaussians // unit.states)
    for _ in range(_ITERATIONS):
        path = best_paths(state_log_likelihoods(unit, frames), unit_arcs(unit), bounds).states
        cases = count_cases(frames, np.column_stack(_columns(frames, bounds, path, evidence)))
        network = train_network(cases, options.tie_below, options.gaussians, caps, overall)
        unit = with_arc_counts(_with_network(unit, network, 0), *path_counts(path, bounds, unit.states))
    return unit


def _step(
    options: BayesNetOptions,
    gather: Callable[[Job, AcousticModel], Evidence],
    job: Job,
    model: AcousticModel,
    round_: int,
) -> Outcome:
    evidence = gather(job, model)
    if round_ == 0:
        model = model_of_chains(job, model, options.states, most_states(options))
    job.align(model)
    cases = reduce(add_cases, job.each(_shard_cases, model, evidence))
    counts = job.total(accumulate, model)
    if not len(cases.keys):
        return Outcome(model, mean_log_likelihood(counts), settled=True)
    sizes = np.diff(model.first_states)
    network = train_network(
        cases,
        options.tie_below,
        options.gaussians,
        caps=np.repeat(options.max_gaussians // sizes, sizes),
        overall=overall_gaussian(cases.moments, model.pipeline.dimension),
        even_column=_GENDER_COLUMN if options.network == "gender-pitch" else None,
    )
    units = {
        name: with_arc_counts(_with_network(unit, network, first), *counts[name][:3])
        for (name, unit), first in zip(model.units.items(), model.first_states, strict=False)
        if counts[name].frames
    }
    findings = {"bayes-net": {"cases": len(cases.keys), "gaussians": len(network.gaussians)}}
    return Outcome(model.with_units(units), mean_log_likelihood(counts), findings=findings)


def _with_network(unit: Unit, network: Network, first: int) -> Unit:
    """Every path through a chain visits every state, so each has cases if any has."""
    weights, gaussians = marginalise(network, range(first, first + unit.states))
    frames = np.bincount(network.cases.keys[:, 0], network.cases.moments[:, 0]).astype(float)
    return replace(unit, weights=weights, gaussians=gaussians, occupancy=frames[first : first + unit.states])


def _columns(frames: Floats, bounds: Ints, states: Ints, evidence: Evidence) -> list[Ints]:
    columns = [states]
    if evidence.codebook is not None:
        columns.append(variables.previous(evidence.codebook.codes(frames), bounds))
    return [*columns, variables.previous(states, bounds)] if evidence.previous_state else columns


def _shard_cases(shard: Shard, model: AcousticModel, evidence: Evidence) -> Cases:
    states = aligned_pdfs(model, shard.alignment, shard.bounds)
    columns = _columns(shard.frames, shard.bounds, states, evidence)
    columns += [table.of_frames(shard.ids, shard.bounds) for table in evidence.tables]
    return count_cases(shard.frames, np.column_stack(columns))


def _gather(job: Job, model: AcousticModel, options: BayesNetOptions, own: list[Variable]) -> Evidence:
    tables, rng = [variables.by_utterance(table, job.corpus) for table in own], job.rng("bayes-net")
    if options.network == "own":
        return Evidence(None, False, tables)
    if options.network == "gender-pitch":
        genders, lengths = variables.genders(job.corpus), job.total(_lengths, model)
        utterances = [each for each in job.corpus.utterances if each.id in lengths]
        shift = model.pipeline.frame_shift
        tracks = job.in_parallel(lambda u: variables.utterance_pitch(u, lengths[u.id], shift), utterances)
        by_id = {each.id: track for each, track in zip(utterances, tracks, strict=True)}
        return Evidence(
            None, False, [variables.quantise_pitch(by_id, options.pitch_levels, rng), genders, *tables]
        )
    sample = np.concatenate(list(job.each(_sample, model, max(job.frames // variables.CODEBOOK_FRAMES, 1))))
    codebook = variables.learn_codebook(sample, options.codebook, rng)
    return Evidence(codebook, options.network == "previous-state", tables)


def _lengths(shard: Shard, model: AcousticModel) -> dict[str, int]:
    return dict(zip(shard.ids, np.diff(shard.bounds).tolist(), strict=True))


def _sample(shard: Shard, model: AcousticModel, stride: int) -> Floats:
    return shard.frames[::stride].copy()
