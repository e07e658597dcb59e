"""The statistics from which a unit is estimated, along one path or over all paths."""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.hmm.model import Unit
from kaldi_npb.hmm.scoring import (
    state_log_likelihoods,
    unit_arcs,
    unit_mixtures,
)
from kaldi_npb.kernels.mixtures import Mixtures, member_moments
from kaldi_npb.kernels.trellis import forward_backward


class HmmStats(NamedTuple):
    """One unit's sufficient statistics, which add up. `moments` are its GMM statistics."""

    entries: Floats  # (states,)
    transitions: Floats  # (states, states)
    exits: Floats  # (states,)
    moments: Floats  # (members, terms), in the order of np.nonzero(unit.weights)
    log_likelihood: float

    @property
    def frames(self) -> float:
        return float(self.moments[:, 0].sum())


def mean_log_likelihood(counts: dict[str, HmmStats]) -> float:
    frames = sum(part.frames for part in counts.values())
    return sum(part.log_likelihood for part in counts.values()) / max(frames, 1)


def path_counts(states: Ints, bounds: Ints, size: int) -> tuple[Floats, Floats, Floats]:
    """Entries, transitions and exits along given paths. Segments whose states are -1 count for nothing."""
    shifted = states.astype(np.int64) + 1
    steps = shifted[:-1] * (size + 1) + shifted[1:]
    steps[bounds[1:-1] - 1] = 0
    transitions = np.bincount(steps, minlength=(size + 1) ** 2).reshape(size + 1, -1)[1:, 1:]
    entries, exits = (
        np.bincount(shifted[at], minlength=size + 1)[1:] for at in (bounds[:-1], bounds[1:] - 1)
    )
    return entries.astype(float), transitions.astype(float), exits.astype(float)


def expected_stats(unit: Unit, segments: Segments) -> HmmStats:
    """The E-step of Baum-Welch, for a unit without a tree. Segments that no path fits are left out."""
    frames = segments.frames
    posterior = forward_backward(state_log_likelihoods(unit, frames), unit_arcs(unit), segments.bounds)
    rows, states = np.nonzero(posterior.states > 1e-6)
    moments, _ = member_moments(frames, rows, states, posterior.states[rows, states], unit_mixtures(unit))
    log_likelihood = float(posterior.log_likelihoods[np.isfinite(posterior.log_likelihoods)].sum())
    return HmmStats(posterior.entries, posterior.transitions, posterior.exits, moments, log_likelihood)


def arc_table(entries: Floats, transitions: Floats, exits: Floats) -> Floats:
    """(states + 1, states + 1) whose last row is the entry state, and whose last column is the exit."""
    table = np.zeros((len(entries) + 1, len(entries) + 1))
    table[:-1, :-1], table[:-1, -1], table[-1, :-1] = transitions, exits, entries
    return table


def tempered(mixtures: Mixtures, power: float) -> Mixtures:
    """Raises every weighted Gaussian to `power`. Below one, a pdf's Gaussians share frames more evenly."""
    scale = np.float32(power)
    return mixtures._replace(parameters=scale * mixtures.parameters, log_weights=scale * mixtures.log_weights)
