"""Passes that gather each unit's statistics from a shard."""

import numpy as np

from kaldi_npb.estimate.stats import HmmStats, expected_stats
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.occupancy import aligned_arcs
from kaldi_npb.hmm.scoring import aligned_moments, aligned_pdfs, model_mixtures
from kaldi_npb.stages.job import Shard
from kaldi_npb.stages.segments import shard_segments


def expected_shard_stats(shard: Shard, model: AcousticModel) -> dict[str, HmmStats]:
    """Over all paths within each of the shard's segments."""
    segments = shard_segments(shard, model)
    return {name: expected_stats(unit, segments[name]) for name, unit in model.units.items()}


def aligned_stats(shard: Shard, model: AcousticModel) -> dict[str, HmmStats]:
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
        counts[name] = HmmStats(table[0, 1:], table[1:, 1:], table[1:, 0], own, float(unit_scores[place]))
    return counts
