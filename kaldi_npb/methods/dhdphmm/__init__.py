"""Harati and Picone's sticky HDP-HMM, and their DHDPHMM, whose states share one pool of Gaussians."""

from statistics import fmean

import numpy as np
from numpy.random import Generator

from kaldi_npb.estimate.gaussians import gaussian_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.stats import expected_stats
from kaldi_npb.hmm.model import Gaussians, Unit
from kaldi_npb.kernels.moments import count_terms
from kaldi_npb.methods.dhdphmm.sampler import Chain, Prior, sample_means, start_chain, sweep
from kaldi_npb.methods.dhdphmm.splitting import split_gaussians
from kaldi_npb.methods.nonparametric.finishing import finish, unit_of, unit_without_data
from kaldi_npb.methods.nonparametric.gaussian_prior import empirical_prior, prior_strength, unit_prior
from kaldi_npb.methods.nonparametric.merging import merge_gaussians, merge_states
from kaldi_npb.methods.nonparametric.rounds import Learned, learning_stages
from kaldi_npb.methods.nonparametric.slot_stats import SlotStats, first_layout, first_stats
from kaldi_npb.methods.options import DhdphmmOptions
from kaldi_npb.stages.job import Stage

__all__ = ["fit_chains", "fit_unit", "stages"]

_STATE_ROUNDS = 2


def stages(options: DhdphmmOptions) -> list[Stage]:
    return learning_stages("Gibbs sampling", fit_chains, options, cost=options.sweeps * options.chains)


def fit_unit(
    segments: Segments, options: DhdphmmOptions, rng: Generator, overall: Gaussians | None = None
) -> Unit:
    """An HMM for any sequences: an HDP-HMM if `options` is a `HdphmmOptions`.

    `overall` is the Gaussian of all the data, which sets the floor of the variances.
    """
    return fit_chains(segments, options, rng, overall).unit


def fit_chains(
    segments: Segments, options: DhdphmmOptions, rng: Generator, overall: Gaussians | None = None
) -> Learned:
    """The best chain's unit after EM, and how far the chains agreed."""
    segments, full = segments.take(np.flatnonzero(segments.lengths)), options.covariance == "full"
    overall = overall or gaussian_of(segments.frames)
    if not len(segments):
        return Learned(unit_without_data(overall, options, full), {"chains": []})
    prior = Prior(
        first_layout(segments, options, options.shared_pool),
        empirical_prior(segments.frames, overall, prior_strength(options, segments.frames.shape[1]), full),
        bayesian_exits=options.exits == "bayesian",
    )
    units = [run_chain(segments, prior, options, overall, stream) for stream in rng.spawn(options.chains)]

    # Chains number their states differently, so one is chosen and they are not averaged.
    counts = [expected_stats(unit, segments) for unit in units]
    fits = np.array([part.log_likelihood / max(part.frames, 1) for part in counts])
    observations = options.frame_weight * len(segments.frames)
    scores = observations * fits - np.log1p(observations) / 2 * np.array([_parameters(u) for u in units])
    chains = [
        {"log_likelihood": float(fit), "states": unit.states, "gaussians": len(unit.gaussians)}
        for unit, fit in zip(units, fits, strict=True)
    ]
    return Learned(finish(units[scores.argmax()], segments, overall, options), {"chains": chains})


def run_chain(
    segments: Segments, prior: Prior, options: DhdphmmOptions, overall: Gaussians, rng: Generator
) -> Unit:
    """The MAP unit for the average counts and concentrations of the sweeps after burn-in."""
    weight, burn_in = options.frame_weight, min(int(options.burn_in * options.sweeps), options.sweeps - 1)
    stats = first_stats(segments, prior.layout, prior.gaussians.full, rng)
    chain, total, uppers = start_chain(stats.scaled(weight), prior), stats.scaled(0), []
    for number in range(1, options.sweeps + 1):
        chain = sweep(chain, segments, prior, weight, rng)
        if number > burn_in:
            total = SlotStats(*map(np.add, total, chain.stats))
            uppers.append(chain.upper)
        elif options.merge_every:
            chain = _moved(chain, number, segments, prior, options, rng)

    # The average also holds the copies of states and Gaussians that came and went after burn-in.
    average = total.scaled(1 / len(uppers))
    while options.merge_every and (stats := _merged(average, prior, options)) is not average:
        average = stats
    weights = fmean(upper.mixture_concentration for upper in uppers)
    arcs = fmean(upper.arc_concentration * (1 - upper.stickiness) for upper in uppers)
    kept_prior = unit_prior(prior.gaussians, weight, weights, arcs)
    return unit_of(average.scaled(1 / weight), prior.layout, overall, kept_prior)


def _moved(
    chain: Chain, number: int, segments: Segments, prior: Prior, options: DhdphmmOptions, rng: Generator
) -> Chain:
    """Merges after every `merge_every` sweeps, and splits one sweep later."""
    stats, every = chain.stats, options.merge_every
    if number > every and (number - 1) % every == 0 and chain.drawn:
        stats = split_gaussians(chain.drawn[1], segments, prior, options.frame_weight, rng)
    if number % every == 0:
        stats = _merged(stats, prior, options)
    return chain if stats is chain.stats else Chain(chain.upper, stats, sample_means(stats, prior))


def _merged(stats: SlotStats, prior: Prior, options: DhdphmmOptions) -> SlotStats:
    """A few rounds of merging states, which need time to part, and then all merges of Gaussians that gain."""
    for _ in range(_STATE_ROUNDS):
        if (merged := merge_states(stats, prior.layout, prior.gaussians, options.branch_weight)) is stats:
            break
        stats = merged
    while (merged := merge_gaussians(stats, prior.layout, prior.gaussians)) is not stats:
        stats = merged
    return stats


def _parameters(unit: Unit) -> int:
    terms = count_terms(unit.gaussians.means.shape[1], unit.gaussians.full)
    return len(unit.gaussians) * terms + unit.arcs
