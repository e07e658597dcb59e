"""The rounds of splitting and merging, for a whole model and for one unit."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator

from kaldi_npb.arrays import Ints, starts_of
from kaldi_npb.errors import log
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.learners.chains import fit_chain, model_of_chains
from kaldi_npb.learners.estimation import as_full, gaussian_of
from kaldi_npb.learners.job import Job, Outcome, Shard, Stage
from kaldi_npb.learners.options import SplitMergeOptions
from kaldi_npb.learners.segments import Segments
from kaldi_npb.learners.split_merge.em import (
    Labelled,
    Statistics,
    exact_merge_losses,
    expected_statistics,
    maximise,
)
from kaldi_npb.learners.split_merge.substates import Substates, merge, split, without_rare_arcs

Total = Callable[..., Any]  # `total(function, *arguments)` sums `function(data, *arguments)` over all data

MAX_CROSSING_STATES = 6000  # crossings take four bytes for each pair of states
_SLACK = 3  # frames that a free boundary may move between two alignments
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
    first = fit_chain(segments, options.states, _most_states(options), overall)
    frames = np.ascontiguousarray(segments.frames, np.float32)
    data = Labelled(frames, segments.bounds, np.zeros(len(segments), int), segments.bounds, 0)
    trainer = _Trainer(lambda function, *arguments: function(data, *arguments), options, overall)
    hmms = trainer.begin([first], with_crossings=False)
    for _ in range(_rounds(options)):
        hmms = trainer.split_and_merge(hmms, rng)
    return hmms.units[0]


class _Trainer:
    def __init__(self, total: Total, options: SplitMergeOptions, overall: Gaussians | None = None) -> None:
        self.total, self.options, self.overall = total, options, overall
        self.log_likelihood = 0.0  # of a frame in the latest pass, on the scale of unflattened emissions

    def begin(self, chains: list[Unit], with_crossings: bool) -> Substates:
        if self.options.covariance == "full":
            chains = [replace(unit, gaussians=as_full(unit.gaussians)) for unit in chains]
        hmms = Substates(chains, None)
        if with_crossings:
            entry = hmms.joined("entry").astype(np.float32)
            hmms = Substates(chains, np.tile(entry, (len(entry), 1)))
        return self.train(hmms, _FLAT_ITERATIONS, self.options.frame_weight)

    def split_and_merge(self, hmms: Substates, rng: Generator) -> Substates:
        """One round (sections 2.2 and 2.3). Direct training does the work of all rounds in one."""
        options = self.options
        direct, power = options.splitting == "direct", options.frame_weight
        doublings = options.rounds if direct else 1
        parts = _parts(hmms, 2**doublings, _most_states(options))
        hmms = split(_within_memory(hmms, parts.sum()), parts, rng)
        hmms = self.train(hmms, doublings * _SHARP_ITERATIONS, 1.0)
        hmms = self.train(hmms, doublings * _FLAT_ITERATIONS, power)
        if options.merge_share and not direct:
            hmms = merge(hmms, self.cheapest(hmms, starts_of(parts)[:-1][parts == 2]))
        return self.train(without_rare_arcs(hmms, options.prune_below), doublings * _FLAT_ITERATIONS, power)

    def train(self, hmms: Substates, iterations: int, power: float) -> Substates:
        for _ in range(iterations):
            statistics: Statistics = self.total(expected_statistics, hmms, power)
            self.log_likelihood = statistics.log_likelihood / power / max(statistics.moments[:, 0].sum(), 1)
            hmms = maximise(hmms, statistics, self.options.covariance_prior, self.overall)
        return hmms

    def cheapest(self, hmms: Substates, pairs: Ints) -> Ints:
        """The splits, among all units', whose reversal loses the least likelihood."""
        power = self.options.frame_weight
        if self.options.merge_loss == "exact":
            losses = self.total(exact_merge_losses, hmms, power, pairs)
        else:
            losses = self.total(expected_statistics, hmms, power, pairs).flows.merge_losses[pairs]
        return pairs[np.argsort(losses, kind="stable")[: round(self.options.merge_share * len(pairs))]]


def _step(options: SplitMergeOptions, job: Job, model: AcousticModel, round_: int) -> Outcome:
    slack = 0 if job.fixed_boundaries else _SLACK
    if round_ == 0:
        model = model_of_chains(job, model, options.states, _most_states(options))
    trainer = _Trainer(partial(job.total, _on_shard, replace(model, crossings=None), slack), options)
    units = list(model.units.values())
    if round_ == 0:
        wanted = options.crossings == "learned" and _crossings_fit(model.states)
        hmms = trainer.begin(units, wanted)
    else:
        hmms = trainer.split_and_merge(Substates(units, model.crossings), job.rng("split-merge", round_))
    model = model.with_units(dict(zip(model.units, hmms.units, strict=True)))
    if round_ or not options.rounds:  # single Gaussians align worse than the flat start did
        job.align(model)
    return Outcome(replace(model, crossings=hmms.crossings), trainer.log_likelihood)


def _on_shard(
    shard: Shard, model: AcousticModel, slack: int, function: Callable[..., Any], *arguments: Any
) -> Any:
    units = model.unit_of_phone[shard.alignment.phones]
    return function(Labelled(shard.frames, shard.alignment.bounds, units, shard.bounds, slack), *arguments)


def _rounds(options: SplitMergeOptions) -> int:
    return min(options.rounds, 1) if options.splitting == "direct" else options.rounds


def _most_states(options: SplitMergeOptions) -> int:
    return min(options.max_states, options.max_gaussians)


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
