"""The rounds of splitting and merging, for a whole model and for one unit."""

from dataclasses import replace
from functools import partial

import numpy as np
from numpy.random import Generator

from kaldi_npb.arrays import Ints, starts_of
from kaldi_npb.errors import log
from kaldi_npb.estimate.gaussians import as_full, gaussian_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.methods.chains import fit_chain, model_of_chains, most_states
from kaldi_npb.methods.options import SplitMergeOptions
from kaldi_npb.methods.split_merge.em import exact_merge_losses, expected_statistics
from kaldi_npb.methods.split_merge.substates import Substates, in_time_order, merge, split, without_rare_arcs
from kaldi_npb.methods.split_merge.trainer import Trainer, job_trainer, sequence_trainer
from kaldi_npb.stages.job import Job, Outcome, Stage

MAX_CROSSING_STATES = 6000  # crossings take four bytes for each pair of states
_FEWEST_FRAMES = 30  # for each part of a split
_SHARP_ITERATIONS = 3  # without flattening, under which the halves of a split would not part
_FLAT_ITERATIONS = 2  # before merging, and again after it


def stages(options: SplitMergeOptions) -> list[Stage]:
    return [Stage("split-merge", partial(_step, options), 1 + _rounds(options), cost=6)]


def fit_unit(
    segments: Segments, options: SplitMergeOptions, rng: Generator, overall: Gaussians | None = None
) -> Unit:
    """One HMM for these sequences. It has no neighbours, and so no crossings."""
    overall = overall or gaussian_of(segments.frames)
    trainer = sequence_trainer(segments, options.covariance_prior, overall)
    first = fit_chain(segments, options.states, most_states(options), overall)
    hmms = begin([first], trainer, replace(options, crossings="none"))
    for _ in range(_rounds(options)):
        hmms = split_and_merge(hmms, trainer, options, rng)
    return hmms.units[0]


def begin(chains: list[Unit], trainer: Trainer, options: SplitMergeOptions) -> Substates:
    if options.covariance == "full":
        chains = [replace(unit, gaussians=as_full(unit.gaussians)) for unit in chains]
    hmms = Substates(chains, None)
    if options.crossings == "learned" and _crossings_fit(hmms.first_states[-1]):
        entry = hmms.joined("entry").astype(np.float32)
        hmms = Substates(chains, np.tile(entry, (len(entry), 1)))
    return trainer.train(hmms, _FLAT_ITERATIONS, options.frame_weight)


def split_and_merge(
    hmms: Substates, trainer: Trainer, options: SplitMergeOptions, rng: Generator
) -> Substates:
    """One round (sections 2.2 and 2.3). Direct training does the work of all rounds in one."""
    direct, power = options.splitting == "direct", options.frame_weight
    doublings = options.rounds if direct else 1
    parts = _parts(hmms, 2**doublings, most_states(options))
    hmms = split(_within_memory(hmms, parts.sum()), parts, rng)
    hmms = trainer.train(hmms, doublings * _SHARP_ITERATIONS, 1.0)
    hmms = trainer.train(hmms, doublings * _FLAT_ITERATIONS, power)
    if options.merge_share and not direct:
        hmms = merge(hmms, _cheapest(hmms, starts_of(parts)[:-1][parts == 2], trainer, options))
    hmms = without_rare_arcs(hmms, options.prune_below)
    return in_time_order(trainer.train(hmms, doublings * _FLAT_ITERATIONS, power))


def _cheapest(hmms: Substates, pairs: Ints, trainer: Trainer, options: SplitMergeOptions) -> Ints:
    """The splits, among all units', whose reversal loses the least likelihood."""
    if options.merge_loss == "exact":
        losses = trainer.total(exact_merge_losses, hmms, options.frame_weight, pairs)
    else:
        losses = trainer.total(expected_statistics, hmms, options.frame_weight, pairs).flows.merge_losses[
            pairs
        ]
    return pairs[np.argsort(losses, kind="stable")[: round(options.merge_share * len(pairs))]]


def _step(options: SplitMergeOptions, job: Job, model: AcousticModel, round_: int) -> Outcome:
    trainer = job_trainer(job, model, options.covariance_prior)
    if round_ == 0:
        model = model_of_chains(job, model, options.states, most_states(options))
        hmms = begin(list(model.units.values()), trainer, options)
    else:
        hmms = Substates(list(model.units.values()), model.crossings)
        hmms = split_and_merge(hmms, trainer, options, job.rng("split-merge", round_))
    model = model.with_units(dict(zip(model.units, hmms.units, strict=True)))
    if round_ or not options.rounds:  # single Gaussians align worse than the flat start did
        job.align(model)
    return Outcome(replace(model, crossings=hmms.crossings), trainer.log_likelihood)


def _rounds(options: SplitMergeOptions) -> int:
    return min(options.rounds, 1) if options.splitting == "direct" else options.rounds


def _parts(hmms: Substates, wanted: int, most: int) -> Ints:
    """(states,) into how many each is split. Where a unit lacks room, its busiest states go first."""
    result = []
    for unit in hmms.units:
        order = np.argsort(-unit.occupancy, kind="stable")
        extra = np.clip(unit.occupancy[order] // _FEWEST_FRAMES, 1, wanted).astype(int) - 1
        granted = np.diff(np.minimum(starts_of(extra), max(most - unit.states, 0)))
        result.append(1 + granted[np.argsort(order)])
    return np.concatenate(result)


def _crossings_fit(states: int) -> bool:
    if states > MAX_CROSSING_STATES:
        log.warning(f"Over {MAX_CROSSING_STATES} states are too many for crossings, so none are learned.")
    return states <= MAX_CROSSING_STATES


def _within_memory(hmms: Substates, states: int) -> Substates:
    return hmms if hmms.crossings is None or _crossings_fit(states) else Substates(hmms.units, None)
