"""The statistics from which a unit is estimated, along one path or over all paths."""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.hmm.occupancy import aligned_arcs
from kaldi_npb.hmm.scoring import (
    aligned_moments,
    aligned_pdfs,
    model_mixtures,
    state_log_likelihoods,
    unit_arcs,
    unit_mixtures,
)
from kaldi_npb.kernels.mixtures import member_moments
from kaldi_npb.kernels.trellis import forward_backward
from kaldi_npb.learners.job import Shard
from kaldi_npb.learners.segments import Segments, shard_segments


class Counts(NamedTuple):
    entries: Floats  # (states,)
    transitions: Floats  # (states, states)
    exits: Floats  # (states,)
    moments: Floats  # (members, terms), in the order of np.nonzero(unit.weights)
    log_likelihood: float

    @property
    def frames(self) -> float:
        return float(self.moments[:, 0].sum())


def mean_log_likelihood(counts: dict[str, Counts]) -> float:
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


def expected_counts(unit: Unit, segments: Segments) -> Counts:
    """The E-step of Baum-Welch, for a unit without a tree. Segments that no path fits are left out."""
    frames = segments.frames
    posterior = forward_backward(state_log_likelihoods(unit, frames), unit_arcs(unit), segments.bounds)
    rows, states = np.nonzero(posterior.states > 1e-6)
    moments, _ = member_moments(frames, rows, states, posterior.states[rows, states], unit_mixtures(unit))
    log_likelihood = float(posterior.log_likelihoods[np.isfinite(posterior.log_likelihoods)].sum())
    return Counts(posterior.entries, posterior.transitions, posterior.exits, moments, log_likelihood)


def expected_shard_counts(shard: Shard, model: AcousticModel) -> dict[str, Counts]:
    """Over all paths within each of the shard's segments."""
    segments = shard_segments(shard, model)
    return {name: expected_counts(unit, segments[name]) for name, unit in model.units.items()}


def aligned_counts(shard: Shard, model: AcousticModel) -> dict[str, Counts]:
    """Along the shard's aligned states. The log-likelihoods leave out the transitions."""
    alignment = shard.alignment
    moments, log_likelihoods = aligned_moments(
        model, shard.frames, aligned_pdfs(model, alignment, shard.bounds)
    )
    units = np.repeat(model.unit_of_phone[alignment.phones], np.diff(alignment.bounds))
    unit_scores = np.bincount(units + 1, log_likelihoods, len(model.units) + 1)[1:]
    tables = aligned_arcs(model, alignment)

    first = model_mixtures(model).first[model.first_pdfs]
    counts = {}
    for place, (name, unit) in enumerate(model.units.items()):
        table = tables[place, : unit.states + 1, : unit.states + 1]
        own = moments[first[place] : first[place + 1]]
        counts[name] = Counts(table[0, 1:], table[1:, 1:], table[1:, 0], own, float(unit_scores[place]))
    return counts
