"""Harati and Picone's sticky HDP-HMM, and their DHDPHMM, whose states share one pool of Gaussians."""

import numpy as np
from numpy.random import Generator

from kaldi_npb.hmm.model import Gaussians, Unit
from kaldi_npb.kernels.moments import count_terms
from kaldi_npb.learners.counts import expected_counts
from kaldi_npb.learners.dhdphmm.sampler import Chain, Prior, sample_means, start_chain, sweep
from kaldi_npb.learners.estimation import gaussian_of
from kaldi_npb.learners.job import Stage
from kaldi_npb.learners.nonparametric.finishing import finish, unit_of, unit_without_data
from kaldi_npb.learners.nonparametric.gaussian_prior import empirical_prior, smoothing_of
from kaldi_npb.learners.nonparametric.merging import merge_gaussians, merge_states
from kaldi_npb.learners.nonparametric.rounds import Learned, learning_stages
from kaldi_npb.learners.nonparametric.tally import Tally, first_layout, first_tally
from kaldi_npb.learners.options import DhdphmmOptions
from kaldi_npb.learners.segments import Segments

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
    tallies = (run_chain(segments, prior, options, stream) for stream in rng.spawn(options.chains))
    units = [unit_of(tally, prior.layout, overall, smoothing, full) for tally in tallies]

    # Chains number their states differently, so one is chosen and they are not averaged.
    counts = [expected_counts(unit, segments) for unit in units]
    fits = np.array([part.log_likelihood / max(part.frames, 1) for part in counts])
    observations = options.frame_weight * len(segments.frames)
    scores = observations * fits - np.log1p(observations) / 2 * np.array([_parameters(u) for u in units])
    chains = [
        {"log_likelihood": float(fit), "states": unit.states, "gaussians": len(unit.gaussians)}
        for unit, fit in zip(units, fits, strict=True)
    ]
    return Learned(finish(units[scores.argmax()], segments, overall, options, smoothing), {"chains": chains})


def run_chain(segments: Segments, prior: Prior, options: DhdphmmOptions, rng: Generator) -> Tally:
    """The average counts of the sweeps after burn-in."""
    weight, burn_in = options.frame_weight, min(int(options.burn_in * options.sweeps), options.sweeps - 1)
    tally = first_tally(segments, prior.layout, options, prior.gaussians.full, rng)
    chain, total = start_chain(tally.scaled(weight), prior), tally.scaled(0)
    for number in range(1, options.sweeps + 1):
        chain = sweep(chain, segments, prior, weight, rng)
        if number > burn_in:
            total = Tally(*map(np.add, total, chain.tally))
        elif options.merge_every and number % options.merge_every == 0:
            tally = _merged(chain.tally, prior)
            chain = Chain(chain.upper, tally, sample_means(tally, prior))

    # The average also holds the copies of states and Gaussians that came and went after burn-in.
    average = total.scaled(1 / (options.sweeps - burn_in))
    while options.merge_every and (tally := _merged(average, prior)) is not average:
        average = tally
    return average.scaled(1 / weight)


def _merged(tally: Tally, prior: Prior) -> Tally:
    tally = merge_states(tally, prior.layout, prior.gaussians)
    return merge_gaussians(tally, prior.layout, prior.gaussians)


def _parameters(unit: Unit) -> int:
    terms = count_terms(unit.gaussians.means.shape[1], unit.gaussians.full)
    return len(unit.gaussians) * terms + unit.arcs
