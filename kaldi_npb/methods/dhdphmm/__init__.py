"""Harati and Picone's sticky HDP-HMM, and their DHDPHMM, whose states share one pool of Gaussians."""

import numpy as np
from numpy.random import Generator

from kaldi_npb.estimate.gaussians import gaussian_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.stats import expected_stats
from kaldi_npb.hmm.model import Gaussians, Unit
from kaldi_npb.kernels.moments import count_terms
from kaldi_npb.methods.dhdphmm.sampler import Chain, Prior, sample_means, start_chain, sweep
from kaldi_npb.methods.nonparametric.finishing import finish, unit_of, unit_without_data
from kaldi_npb.methods.nonparametric.gaussian_prior import empirical_prior, smoothing_of
from kaldi_npb.methods.nonparametric.merging import merge_gaussians, merge_states
from kaldi_npb.methods.nonparametric.rounds import Learned, learning_stages
from kaldi_npb.methods.nonparametric.slot_stats import SlotStats, first_layout, first_stats
from kaldi_npb.methods.options import DhdphmmOptions
from kaldi_npb.stages.job import Stage

__all__ = ["fit_chains", "fit_unit", "stages"]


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
    smoothing = smoothing_of(options, segments.frames.shape[1])
    if not len(segments):
        return Learned(unit_without_data(overall, options, full), {"chains": []})
    prior = Prior(
        first_layout(segments, options, options.shared_pool),
        empirical_prior(segments.frames, overall, smoothing.variances, full),
        bayesian_exits=options.exits == "bayesian",
    )
    averages = (run_chain(segments, prior, options, stream) for stream in rng.spawn(options.chains))
    units = [unit_of(stats, prior.layout, overall, smoothing, full) for stats in averages]

    # Chains number their states differently, so one is chosen and they are not averaged.
    counts = [expected_stats(unit, segments) for unit in units]
    fits = np.array([part.log_likelihood / max(part.frames, 1) for part in counts])
    observations = options.frame_weight * len(segments.frames)
    scores = observations * fits - np.log1p(observations) / 2 * np.array([_parameters(u) for u in units])
    chains = [
        {"log_likelihood": float(fit), "states": unit.states, "gaussians": len(unit.gaussians)}
        for unit, fit in zip(units, fits, strict=True)
    ]
    return Learned(finish(units[scores.argmax()], segments, overall, options, smoothing), {"chains": chains})


def run_chain(segments: Segments, prior: Prior, options: DhdphmmOptions, rng: Generator) -> SlotStats:
    """The average counts of the sweeps after burn-in."""
    weight, burn_in = options.frame_weight, min(int(options.burn_in * options.sweeps), options.sweeps - 1)
    stats = first_stats(segments, prior.layout, options, prior.gaussians.full, rng)
    chain, total = start_chain(stats.scaled(weight), prior), stats.scaled(0)
    for number in range(1, options.sweeps + 1):
        chain = sweep(chain, segments, prior, weight, rng)
        if number > burn_in:
            total = SlotStats(*map(np.add, total, chain.stats))
        elif options.merge_every and number % options.merge_every == 0:
            stats = _merged(chain.stats, prior)
            chain = Chain(chain.upper, stats, sample_means(stats, prior))

    # The average also holds the copies of states and Gaussians that came and went after burn-in.
    average = total.scaled(1 / (options.sweeps - burn_in))
    while options.merge_every and (stats := _merged(average, prior)) is not average:
        average = stats
    return average.scaled(1 / weight)


def _merged(stats: SlotStats, prior: Prior) -> SlotStats:
    stats = merge_states(stats, prior.layout, prior.gaussians)
    return merge_gaussians(stats, prior.layout, prior.gaussians)


def _parameters(unit: Unit) -> int:
    terms = count_terms(unit.gaussians.means.shape[1], unit.gaussians.full)
    return len(unit.gaussians) * terms + unit.arcs
