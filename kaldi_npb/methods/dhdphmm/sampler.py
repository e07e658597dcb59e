"""The weak-limit block Gibbs sampler (Harati and Picone, sections III-A and IV)."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order

from kaldi_npb.arrays import Bools, Floats, Ints, normalised
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.stats import tempered
from kaldi_npb.hmm.model import Gaussians
from kaldi_npb.kernels.mixtures import make_mixtures, pdf_log_likelihoods, sample_gaussians
from kaldi_npb.kernels.moments import natural_parameters
from kaldi_npb.kernels.trellis import make_arcs, sample_paths
from kaldi_npb.methods.dhdphmm.draws import (
    TINY,
    draw_base,
    draw_concentration,
    draw_dirichlet,
    draw_gaussians,
    draw_tables,
)
from kaldi_npb.methods.nonparametric.gaussian_prior import GaussianPrior
from kaldi_npb.methods.nonparametric.layout import Layout
from kaldi_npb.methods.nonparametric.slot_stats import SlotStats, count


@dataclass(frozen=True)
class Prior:
    layout: Layout
    gaussians: GaussianPrior
    bayesian_exits: bool = True
    # The shape and rate of each concentration's Gamma prior, at the two ends of the paper's range.
    state_concentrations: tuple[float, float] = (10, 1)
    mixture_concentrations: tuple[float, float] = (3, 0.1)
    stickiness: tuple[float, float] = (10, 1)  # Beta
    exits: tuple[float, float] = (1, 1)  # Beta
    negligible: float = 1e-4  # weights drawn below this, and what only they lead to, are not scored


class Upper(NamedTuple):
    """The upper levels of the two hierarchies."""

    state_concentration: float  # γ
    state_weights: Floats  # β, (slots,)
    arc_concentration: float  # α + κ
    stickiness: float  # κ / (α + κ)
    pool_concentration: float  # τ
    pool_weights: Floats  # ξ, (members,); even where states share no Gaussians
    mixture_concentration: float  # σ


class Sample(NamedTuple):
    """One draw of an HMM, less the slots that no path reaches."""

    slots: Ints  # (states,)
    entry: Floats  # (states,)
    transitions: Floats  # (states, states)
    exit: Floats  # (states,)
    weights: Floats  # (states, gaussians)
    places: Ints  # (gaussians,) in the pool
    gaussians: Gaussians


class Assignments(NamedTuple):
    slots: Ints  # (frames,) or -1 where no path fits the segment
    members: Ints  # (frames,) each one's Gaussian, by its place among its slot's


class Chain(NamedTuple):
    upper: Upper
    stats: SlotStats  # tempered
    means: Floats  # (pool, dimension); only those of Gaussians that have frames matter
    drawn: tuple[Sample, Assignments] | None = None  # in the last sweep


def start_chain(stats: SlotStats, prior: Prior) -> Chain:
    """Hyperparameters start at their expected values."""
    slots, members = stats.members.shape
    states, mixtures = (
        shape / rate for shape, rate in (prior.state_concentrations, prior.mixture_concentrations)
    )
    stickiness = prior.stickiness[0] / sum(prior.stickiness)
    even_states, even_pool = np.full(slots, 1 / slots), np.full(members, 1 / members)
    upper = Upper(states, even_states, states, stickiness, mixtures, even_pool, mixtures)
    return Chain(upper, stats, sample_means(stats, prior))


def sample_means(stats: SlotStats, prior: Prior) -> Floats:
    return stats.moments[:, 1 : 1 + len(prior.gaussians.mean)] / np.maximum(stats.moments[:, :1], TINY)


def sweep(chain: Chain, segments: Segments, prior: Prior, frame_weight: float, rng: Generator) -> Chain:
    """One block Gibbs sweep, in which each frame counts as `frame_weight` of an observation."""
    upper = draw_upper(chain.upper, chain.stats, prior, rng)
    sample = draw_sample(chain._replace(upper=upper), prior, rng)
    assignments = draw_assignments(sample, segments, prior, frame_weight, rng)
    stats = count(segments, *assignments, prior.layout, prior.gaussians.full)
    means = np.zeros_like(chain.means)
    means[sample.places] = sample.gaussians.means
    return Chain(upper, stats.scaled(frame_weight), means, (sample, assignments))


def draw_upper(upper: Upper, stats: SlotStats, prior: Prior, rng: Generator) -> Upper:
    """Given the counts, with the transitions and mixture weights summed out."""
    return _draw_pool_level(_draw_state_level(upper, stats, prior, rng), stats, prior, rng)


def draw_sample(chain: Chain, prior: Prior, rng: Generator) -> Sample:
    """Equations 13, 20, 21 and 27, and then the Gaussians."""
    upper, stats, layout = chain.upper, chain.stats, prior.layout
    moves, endings = stats.arcs[:, :-1], stats.arcs[:-1, -1]
    arcs = _sparse(draw_dirichlet(_arc_parameters(upper, layout) + moves, rng), moves > 0, prior)
    exit = layout.allowed[:-1, -1].astype(float)
    if prior.bayesian_exits:
        exit *= rng.beta(prior.exits[0] + endings, prior.exits[1] + moves[:-1].sum(axis=1))
        arcs[:-1] *= 1 - exit[:, None]
    slots = _reachable(arcs)

    frames = stats.members[slots]
    members = draw_dirichlet(upper.mixture_concentration * upper.pool_weights + frames, rng)
    weights = np.zeros((len(slots), layout.pool))
    np.put_along_axis(weights, layout.gaussians[slots], _sparse(members, frames > 0, prior), axis=1)
    places = np.flatnonzero(weights.any(axis=0))
    gaussians = draw_gaussians(stats.moments[places], chain.means[places], prior.gaussians, rng)
    transitions = arcs[np.ix_(slots, slots)]
    return Sample(slots, arcs[-1, slots], transitions, exit[slots], weights[:, places], places, gaussians)


def draw_assignments(
    sample: Sample, segments: Segments, prior: Prior, power: float, rng: Generator
) -> Assignments:
    """Draws each segment's path as one block, then each frame's Gaussian.

    Their joint probability with the frames is raised to `power`, as their counts will be scaled by it.
    """
    frames, layout = segments.frames, prior.layout
    parameters = natural_parameters(sample.gaussians.means, sample.gaussians.covariances)
    mixtures = tempered(make_mixtures(parameters, sample.weights), power)
    arcs = make_arcs(sample.entry**power, sample.transitions**power, sample.exit**power)
    log_likelihoods = pdf_log_likelihoods(frames, mixtures)
    states = sample_paths(log_likelihoods, arcs, segments.bounds, rng.random(len(frames))).states
    gaussians = sample_gaussians(frames, np.maximum(states, 0), mixtures, rng.random(len(frames)))
    members = sample.places[gaussians] % layout.gaussians.shape[1]
    return Assignments(np.where(states >= 0, sample.slots[states], -1), members)


def _reachable(arcs: Floats) -> Ints:
    """The slots to which `arcs` (slots + 1, slots) lead from the entry state."""
    graph = csr_array(np.column_stack([arcs, np.zeros(len(arcs))]))
    return np.sort(breadth_first_order(graph, len(arcs) - 1, return_predecessors=False)[1:])


def _sparse(weights: Floats, counted: Bools, prior: Prior) -> Floats:
    """What the present paths use stays, so that each segment keeps a path."""
    floor = max(prior.negligible, TINY)
    return np.where(counted, np.maximum(weights, floor), weights * (weights >= prior.negligible))


def _base_rows(upper: Upper, layout: Layout) -> Floats:
    """(slots + 1, slots) equation 19."""
    return normalised(upper.state_weights * layout.favoured)


def _arc_parameters(upper: Upper, layout: Layout) -> Floats:
    """(slots + 1, slots) αβ' + κδ. The entry state has no self-loop, and so no stickiness."""
    rows = _base_rows(upper, layout)
    rows[:-1] = (1 - upper.stickiness) * rows[:-1] + upper.stickiness * np.eye(layout.slots)
    return upper.arc_concentration * rows


def _draw_state_level(upper: Upper, stats: SlotStats, prior: Prior, rng: Generator) -> Upper:
    moves, layout = stats.arcs[:, :-1], prior.layout
    tables = draw_tables(moves, _arc_parameters(upper, layout), rng)
    total, loops = tables.sum(), np.arange(layout.slots)

    # A table that serves a state's own dish may have been overridden by the stickiness, and not drawn from β.
    by_base = (1 - upper.stickiness) * _base_rows(upper, layout)[loops, loops]
    overridden = rng.binomial(tables[loops, loops], upper.stickiness / (upper.stickiness + by_base))
    tables[loops, loops] -= overridden
    stickiness = rng.beta(prior.stickiness[0] + overridden.sum(), prior.stickiness[1] + tables[:-1].sum())

    gamma = prior.state_concentrations
    arc_concentration = draw_concentration(upper.arc_concentration, moves.sum(axis=1), total, gamma, rng)
    state_concentration, state_weights = draw_base(upper.state_concentration, tables.sum(axis=0), gamma, rng)
    return upper._replace(
        state_concentration=state_concentration,
        state_weights=state_weights,
        arc_concentration=arc_concentration,
        stickiness=stickiness,
    )


def _draw_pool_level(upper: Upper, stats: SlotStats, prior: Prior, rng: Generator) -> Upper:
    gamma, frames = prior.mixture_concentrations, stats.members.sum(axis=1)
    tables = draw_tables(stats.members, upper.mixture_concentration * upper.pool_weights, rng)
    concentration = draw_concentration(upper.mixture_concentration, frames, tables.sum(), gamma, rng)
    upper = upper._replace(mixture_concentration=concentration)
    if not prior.layout.shared:
        return upper
    concentration, weights = draw_base(upper.pool_concentration, tables.sum(axis=0), gamma, rng)
    return upper._replace(pool_concentration=concentration, pool_weights=weights)
