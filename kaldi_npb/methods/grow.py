"""Grows each unit's chain, and each state's mixture, for as long as held-out speakers gain."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.random import Generator

from kaldi_npb.arrays import Bools, Floats
from kaldi_npb.estimate.gaussians import gaussian_of
from kaldi_npb.estimate.gmms import gmms_of, with_mixtures
from kaldi_npb.estimate.growth import FOLDS, grow, splittable
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.units import with_arc_counts
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.hmm.scoring import state_log_likelihoods, unit_arcs
from kaldi_npb.kernels.mixtures import Mixtures, member_log_likelihoods, member_moments
from kaldi_npb.kernels.trellis import forward_backward
from kaldi_npb.methods.chains import fit_chain, most_states
from kaldi_npb.methods.lengths import best_length, best_lengths
from kaldi_npb.methods.options import GrowOptions
from kaldi_npb.stages.chains import fresh_chains
from kaldi_npb.stages.job import Job, Outcome, Stage
from kaldi_npb.stages.mixtures import MOST_ROUNDS, last_em, mixtures


def stages(options: GrowOptions) -> list[Stage]:
    return [
        Stage("states", partial(_choose_states, options), 1, cost=2),
        mixtures(options.gaussian_cost, options.max_gaussians, options.widening),
        last_em(8, options.widening),
    ]


def fit_unit(
    segments: Segments, options: GrowOptions, rng: Generator, overall: Gaussians | None = None
) -> Unit:
    """A left-to-right chain. Sequences need not be speech, so the variances are not widened."""
    overall, most = overall or gaussian_of(segments.frames), most_states(options)
    unit = fit_chain(segments, best_length(segments, 1, most, options.state_cost, overall), most, overall)
    # Too few sequences to fill the folds are cut into thirds instead.
    folds = np.repeat(np.unique(segments.speakers, return_inverse=True)[1] % FOLDS, segments.lengths)
    if folds.max(initial=0) < FOLDS - 1:
        folds = np.arange(len(folds)) * FOLDS // len(folds)
    for _ in range(MOST_ROUNDS):
        found = forward_backward(
            state_log_likelihoods(unit, segments.frames), unit_arcs(unit), segments.bounds
        )
        data = _Frames(segments.frames, [found.states * (folds == fold)[:, None] for fold in range(FOLDS)])
        gmms = gmms_of([unit])
        allowed = splittable(gmms, np.zeros(unit.states, int), options.max_gaussians)
        grown = grow(data, gmms, allowed, options.gaussian_cost, rng)[0].gmms()
        unit = with_arc_counts(unit, found.entries, found.transitions, found.exits)
        unit = with_mixtures(unit, grown, 0, unit.states)
    return unit


def _choose_states(options: GrowOptions, job: Job, model: AcousticModel, round_: int) -> Outcome:
    job.align(model)
    return fresh_chains(job, model, best_lengths(job, model, most_states(options), options.state_cost), True)


@dataclass
class _Frames:
    """See `growth.Data`."""

    frames: Floats
    shares: list[Floats]  # (frames, states) for each fold
    widening: float = 0.0

    def moments(self, mixtures: list[Mixtures]) -> Floats:
        sums = []
        for fold, shares in enumerate(self.shares):
            rows, states = np.nonzero(shares)
            own = mixtures[fold % len(mixtures)]
            sums.append(member_moments(self.frames, rows, states, shares[rows, states], own)[0])
        return np.array(sums)

    def only(self, pdfs: Bools) -> "_Frames":
        return _Frames(self.frames, [shares * pdfs for shares in self.shares])

    def log_likelihoods(self, mixtures: list[Mixtures]) -> Floats:
        sums = []
        for shares, own in zip(self.shares, mixtures, strict=True):
            rows, states = np.nonzero(shares)
            scores = member_log_likelihoods(self.frames, rows, states, own)
            sums.append(np.bincount(states, shares[rows, states] * scores, shares.shape[1]))
        return np.sum(sums, axis=0)
