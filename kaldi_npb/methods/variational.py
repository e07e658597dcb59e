"""Ding and Ou's nonparametric HMM: stick-breaking priors, learned by variational Bayes."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import betaln, digamma, gammaln

from kaldi_npb.arrays import Floats
from kaldi_npb.estimate.gaussians import gaussian_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.stats import arc_table
from kaldi_npb.hmm.model import Gaussians, Unit
from kaldi_npb.kernels.mixtures import Mixtures, member_moments, pdf_log_likelihoods
from kaldi_npb.kernels.moments import natural_parameters
from kaldi_npb.kernels.trellis import forward_backward, make_arcs
from kaldi_npb.methods.nonparametric.finishing import finish, unit_of, unit_without_data
from kaldi_npb.methods.nonparametric.gaussian_prior import (
    GaussianPrior,
    conjugate_update,
    empirical_prior,
    prior_strength,
    unit_prior,
)
from kaldi_npb.methods.nonparametric.layout import Layout
from kaldi_npb.methods.nonparametric.merging import merge_gaussians, merge_states
from kaldi_npb.methods.nonparametric.rounds import Learned, learning_stages
from kaldi_npb.methods.nonparametric.slot_stats import SlotStats, first_layout, first_stats
from kaldi_npb.methods.options import VariationalOptions
from kaldi_npb.stages.job import Stage

_EMPTY = 1e-8  # frames; a Gaussian with fewer is no longer scored


class Problem(NamedTuple):
    segments: Segments
    layout: Layout
    prior: GaussianPrior
    options: VariationalOptions


class Estimate(NamedTuple):
    stats: SlotStats  # tempered
    bound: float


def stages(options: VariationalOptions) -> list[Stage]:
    return learning_stages("variational Bayes", fit_posterior, options, cost=options.updates)


def fit_unit(
    segments: Segments, options: VariationalOptions, rng: Generator, overall: Gaussians | None = None
) -> Unit:
    """An HMM for any sequences. `overall` is the Gaussian of all the data, which floors the variances."""
    return fit_posterior(segments, options, rng, overall).unit


def fit_posterior(
    segments: Segments, options: VariationalOptions, rng: Generator, overall: Gaussians | None = None
) -> Learned:
    """The unit, the lower bound for each frame after each update, and the states in use."""
    segments = segments.take(np.flatnonzero(segments.lengths))
    overall = overall or gaussian_of(segments.frames)
    if not len(segments):
        return Learned(unit_without_data(overall, options, False), {"lower_bounds": [], "states_in_use": 0})
    layout = first_layout(segments, options, shared=False)
    problem = Problem(segments, layout, _prior(segments, options, overall), options)

    estimate = update(first_stats(segments, layout, False, rng).scaled(options.frame_weight), problem)
    bounds = [estimate.bound]
    for number in range(1, options.updates):
        estimate = update(estimate.stats, problem)
        if options.merge_every and number % options.merge_every == 0:
            estimate = _try_merges(estimate, problem)
        bounds.append(estimate.bound)

    stats = estimate.stats.scaled(1 / options.frame_weight)
    findings = {
        "lower_bounds": [bound / (options.frame_weight * len(segments.frames)) for bound in bounds],
        "states_in_use": int((stats.members.sum(axis=1) >= 1).sum()),
    }
    prior = unit_prior(problem.prior, options.frame_weight, options.concentration, options.concentration)
    return Learned(finish(unit_of(stats, layout, overall, prior), segments, overall, options), findings)


def update(stats: SlotStats, problem: Problem) -> Estimate:
    """The parameters' posterior from `stats` (equations 4 to 13), then the paths' (14 to 17)."""
    segments, layout, prior, options = problem
    log_arcs, arc_divergence = _expected_arcs(stats.arcs, layout, options)
    log_weights, weight_divergence = expected_sticks(stats.members, options.concentration)
    slots, members = np.nonzero(stats.members > _EMPTY)
    places = layout.gaussians[slots, members]
    parameters, gaussian_divergence = expected_gaussians(stats.moments[places], prior)

    used, first = np.unique(slots, return_index=True)
    log_weights = log_weights[slots, members].astype(np.float32)
    mixtures = Mixtures(parameters, np.append(first, len(slots)), np.arange(len(slots)), log_weights)
    ends = np.ix_(*[np.append(used, layout.slots)] * 2)
    weights = np.exp(log_arcs[ends])
    arcs = make_arcs(weights[-1, :-1], weights[:-1, :-1], weights[:-1, -1])
    posterior = forward_backward(pdf_log_likelihoods(segments.frames, mixtures), arcs, segments.bounds)

    new, (rows, states) = stats.scaled(0), np.nonzero(posterior.states > 1e-7)
    new.arcs[ends] = arc_table(posterior.entries, posterior.transitions, posterior.exits)
    new.moments[places] = member_moments(
        segments.frames, rows, states, posterior.states[rows, states], mixtures
    )[0]
    new.members[slots, members] = new.moments[places, 0]

    # Segments that are too short for the structure are left out. One that merges have left no path is not.
    fit = posterior.log_likelihoods[segments.lengths >= layout.shortest_path].sum()
    bound = options.frame_weight * fit - arc_divergence - weight_divergence - gaussian_divergence
    return Estimate(new.scaled(options.frame_weight), float(bound))


def expected_sticks(
    counts: Floats, concentration: float, allowed: Floats | float = 1.0
) -> tuple[Floats, float]:
    """Each row's expected log weights, and the divergence of their posterior from the prior.

    A row's stick is broken only where `allowed` is one.
    """
    later = np.cumsum(counts[:, ::-1], axis=1)[:, ::-1] - counts
    log_taken, log_left, divergences = _expected_breaks(counts, np.maximum(later, 0), concentration)
    log_left = log_left * allowed
    return log_taken + np.cumsum(log_left, axis=1) - log_left, float((divergences * allowed).sum())


def expected_gaussians(moments: Floats, prior: GaussianPrior) -> tuple[Floats, float]:
    """The parameters of equation 17, and the Gaussian-Gamma posteriors' divergence from the prior."""
    means, scatters = conjugate_update(moments, prior)
    weights, shapes = prior.mean_frames + moments[:, :1], (prior.freedom + moments[:, :1]) / 2
    precisions, prior_shape = 2 * shapes / scatters, prior.freedom / 2
    parameters = natural_parameters(means, 1 / precisions)
    parameters[:, :1] += means.shape[1] / 2 * (digamma(shapes) - np.log(shapes) - 1 / weights)

    ratio = prior.mean_frames / weights
    normal = (ratio - 1 - np.log(ratio) + prior.mean_frames * precisions * (means - prior.mean) ** 2) / 2
    gamma = (shapes - prior_shape) * digamma(shapes) - gammaln(shapes) + gammaln(prior_shape)
    gamma = gamma + prior_shape * np.log(scatters / prior.scatter) + shapes * (prior.scatter / scatters - 1)
    return parameters, float((normal + gamma).sum())


def _expected_breaks(taken: Floats, left: Floats, concentration: float) -> tuple[Floats, Floats, Floats]:
    """E log v, E log (1 - v) and the divergence, for breaks v with a Beta(1, concentration) prior."""
    first, second = 1 + taken, concentration + left
    log_taken, log_left = (digamma(part) - digamma(first + second) for part in (first, second))
    return (
        log_taken,
        log_left,
        taken * log_taken + left * log_left - betaln(first, second) - np.log(concentration),
    )


def _expected_arcs(counts: Floats, layout: Layout, options: VariationalOptions) -> tuple[Floats, float]:
    moves, may_end = counts[:, :-1], layout.allowed[:, -1]
    log_moves, divergence = expected_sticks(moves, options.concentration, layout.allowed[:, :-1] * 1.0)
    log_exits: Floats = np.zeros(len(counts))
    if options.exits == "bayesian":  # the exit takes the first break of the stick
        log_exits, log_left, divergences = _expected_breaks(counts[:, -1], moves.sum(axis=1), 1.0)
        log_moves += (log_left * may_end)[:, None]
        divergence += divergences[may_end].sum()
    return np.where(layout.allowed, np.column_stack([log_moves, log_exits]), -np.inf), divergence


def _try_merges(estimate: Estimate, problem: Problem) -> Estimate:
    """Keeps a merge only if it raises the bound. With weighted branches, it is no judge of states."""

    def judge(stats: SlotStats) -> SlotStats | None:
        nonlocal estimate
        trial = update(stats, problem)
        if trial.bound <= estimate.bound:
            return None
        estimate = trial
        return trial.stats

    if (merged := merge_gaussians(estimate.stats, problem.layout, problem.prior)) is not estimate.stats:
        judge(merged)
    if (weight := problem.options.branch_weight) == 1:
        merge_states(estimate.stats, problem.layout, problem.prior, weight, judge)
        return estimate
    merged = merge_states(estimate.stats, problem.layout, problem.prior, weight)
    return estimate if merged is estimate.stats else update(merged, problem)


def _prior(segments: Segments, options: VariationalOptions, overall: Gaussians) -> GaussianPrior:
    dimension = segments.frames.shape[1]
    if options.gaussian_prior == "paper":
        return GaussianPrior(np.zeros(dimension), np.full(dimension, 0.01), freedom=1)
    return empirical_prior(segments.frames, overall, prior_strength(options, dimension), False)
