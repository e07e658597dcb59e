"""Gagnon and Rouat: each Gaussian of a trained chain becomes a state, and unlikely arcs are pruned."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from kaldi_npb.arrays import Floats, normalised
from kaldi_npb.errors import log, some_of
from kaldi_npb.estimate.gaussians import gaussian_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.shapes import mix_up, prune_arcs
from kaldi_npb.estimate.units import refine
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.hmm.scoring import state_log_likelihoods, unit_arcs
from kaldi_npb.kernels.trellis import forward_backward, segment_log_likelihoods
from kaldi_npb.methods import baum_welch
from kaldi_npb.methods.chains import fit_chain, most_states
from kaldi_npb.methods.options import BaumWelchOptions, FlattenPruneOptions
from kaldi_npb.methods.split_merge.substates import Substates, in_time_order
from kaldi_npb.methods.split_merge.trainer import Trainer, job_trainer, sequence_trainer
from kaldi_npb.stages.job import Job, Outcome, Shard, Stage
from kaldi_npb.stages.segments import shard_segments

THRESHOLDS = (0.005, 0.01, 0.02, 0.05, 0.1, 0.2)
_ITERATIONS = 4  # of Baum-Welch, after each flattening
_HARMLESS = 0.01  # nats a frame that pruning may cost where there is no accuracy to go by


class Choice(NamedTuple):
    threshold: float
    error: float


def stages(options: FlattenPruneOptions) -> list[Stage]:
    most = most_states(options)
    chains = BaumWelchOptions(most, most, states=options.states, gaussians=options.gaussians)
    cost = 40 * (1 + options.feedback)
    return [*baum_welch.stages(chains), Stage("flatten-prune", partial(_step, options), 1, cost)]


def fit_unit(
    segments: Segments, options: FlattenPruneOptions, rng: Generator, overall: Gaussians | None = None
) -> Unit:
    """One HMM for these sequences. With no rival to confuse it with, likelihood chooses the threshold."""
    overall = overall or gaussian_of(segments.frames)
    unit = fit_chain(segments, options.states, most_states(options), overall)
    size = min(options.gaussians, most_states(options) // unit.states)
    for _ in range((size - 1).bit_length()):
        unit = refine(mix_up(unit, size, rng), segments, overall, _ITERATIONS)
    unit, trainer = flatten(unit), sequence_trainer(segments, options.covariance_prior, overall)
    for _ in range(1 + options.feedback):
        (unit,) = _retrained([unit], trainer, options)
    if options.prune_threshold:
        return prune(unit, options.prune_threshold)

    def scores(unit: Unit) -> Floats:
        emissions = state_log_likelihoods(unit, segments.frames)
        return segment_log_likelihoods(emissions, unit_arcs(unit), segments.bounds)

    fits = np.isfinite(whole := scores(unit))
    least = whole[fits].sum() - _HARMLESS * len(segments.frames)
    choice = search_threshold(lambda threshold: float(scores(prune(unit, threshold))[fits].sum() < least))
    return unit if choice.error else prune(unit, choice.threshold)


def flatten(unit: Unit) -> Unit:
    """A state for each Gaussian of each state. Arcs carry the mixture weights, so no likelihood changes."""
    states, gaussians = np.nonzero(unit.weights)
    weights = unit.weights[states, gaussians]
    return Unit(
        entry=unit.entry[states] * weights,
        transitions=unit.transitions[np.ix_(states, states)] * weights,
        exit=unit.exit[states],
        weights=np.eye(len(states)),
        gaussians=unit.gaussians.take(gaussians),
        occupancy=unit.occupancy[states] * weights,
    )


def with_equal_arcs(unit: Unit) -> Unit:
    onward = normalised((np.column_stack([unit.transitions, unit.exit]) > 0).astype(float))
    entry = normalised((unit.entry > 0).astype(float))
    return replace(unit, entry=entry, transitions=onward[:, :-1].copy(), exit=onward[:, -1].copy())


def prune(unit: Unit, threshold: float) -> Unit:
    """Equation 5, but self-loops stay, and the threshold is halved for a unit that it leaves no path."""
    arcs = (unit.transitions > threshold) | np.eye(unit.states, dtype=bool)
    if pruned := prune_arcs(unit, unit.entry > threshold, arcs, unit.exit > threshold):
        return in_time_order(Substates([pruned], None)).units[0]
    return prune(unit, threshold / 2)


def search_threshold(error: Callable[[float], float]) -> Choice:
    """Raises the threshold until the error rises."""
    best = Choice(THRESHOLDS[0], np.inf)
    for threshold in THRESHOLDS:
        if (found := error(threshold)) > best.error:
            break
        best = Choice(threshold, found)
    return best


def ratio_moments(unit: Unit, segments: Segments) -> Floats:
    """(2, 3) the count, sum and sum of squares of ln α, and of ln β (section 2).

    The path is each frame's likeliest state. At each step the arc taken is compared with every other from
    the same state: α is the ratio of their probabilities, and β that of their targets' likelihoods.
    """
    scores = state_log_likelihoods(unit, segments.frames)
    posteriors = forward_backward(scores, unit_arcs(unit), segments.bounds).states
    path, allowed = posteriors.argmax(axis=1), unit.transitions > 0
    steps = np.setdiff1d(np.flatnonzero(posteriors.any(axis=1)), segments.bounds)
    steps = steps[allowed[path[steps - 1], path[steps]]]
    rivals = allowed[path[steps - 1]]
    rivals[np.arange(len(steps)), path[steps]] = False
    rows, others = np.nonzero(rivals)
    frames, sources, taken = steps[rows], path[steps - 1][rows], path[steps][rows]
    alphas = np.log(unit.transitions[sources, others] / unit.transitions[sources, taken])
    betas = (scores[frames, taken] - scores[frames, others]).astype(float)
    return np.array([[len(ratios), ratios.sum(), ratios @ ratios] for ratios in (alphas, betas)])


def _step(options: FlattenPruneOptions, job: Job, model: AcousticModel, round_: int) -> Outcome:
    """Steps 3 to 8 of figure 1. Pruning changes no Gaussian, so feedback is training anew from equal arcs."""
    findings: dict[str, Any] = {"imbalance": _imbalance(job, model), "trials": []}
    flat, trainer = _each_unit(model, flatten), job_trainer(job, model, options.covariance_prior)
    best, least = Outcome(flat, 0.0), np.inf
    for _ in range(1 + options.feedback):
        units = _retrained(flat.units.values(), trainer, options)
        flat = flat.with_units(dict(zip(flat.units, units, strict=True)))
        error, given = partial(_error_after_pruning, job, flat), options.prune_threshold
        choice = Choice(given, error(given)) if given else search_threshold(error)
        findings["trials"].append(choice._asdict())
        log.info(f"Pruned at {choice.threshold:g}: {choice.error:.2f}% error on training data.")
        if choice.error <= least:
            pruned = _each_unit(flat, partial(prune, threshold=choice.threshold))
            best, least = Outcome(pruned, trainer.log_likelihood), choice.error
            findings["threshold"] = choice.threshold
            job.align(pruned)
    paths = findings["shortest_paths"] = {name: unit.shortest_path for name, unit in best.model.units.items()}
    listed = [f"{name} {frames}" for name, frames in sorted(paths.items(), key=lambda pair: pair[1])]
    log.info(f"Shortest paths, in frames: {some_of(listed, 100)}.")
    return best._replace(findings={"flatten-prune": findings})


def _retrained(units: Iterable[Unit], trainer: Trainer, options: FlattenPruneOptions) -> list[Unit]:
    hmms = Substates([with_equal_arcs(unit) for unit in units], None)
    return trainer.train(hmms, _ITERATIONS, options.frame_weight).units


def _error_after_pruning(job: Job, model: AcousticModel, threshold: float) -> float:
    return job.error_rate(_each_unit(model, partial(prune, threshold=threshold)))


def _imbalance(job: Job, model: AcousticModel) -> dict[str, float]:
    counts, sums, squares = job.total(_shard_ratio_moments, model).T
    counts = np.maximum(counts, 1)
    transitions, emissions = (squares / counts - (sums / counts) ** 2).tolist()
    log.info(f"Variance of log ratios: {transitions:.2f} for transitions, {emissions:.2f} for emissions.")
    return {"transitions": transitions, "emissions": emissions}


def _shard_ratio_moments(shard: Shard, model: AcousticModel) -> Floats:
    segments = shard_segments(shard, model)
    return np.sum([ratio_moments(unit, segments[name]) for name, unit in model.units.items()], axis=0)


def _each_unit(model: AcousticModel, change: Callable[[Unit], Unit]) -> AcousticModel:
    return model.with_units({name: change(unit) for name, unit in model.units.items()})
