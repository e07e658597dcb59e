"""Gives every unit a tree, from the job's alignment."""

from dataclasses import replace

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.estimate.gaussians import fit_gaussians, overall_gaussian, sum_rows
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.hmm.scoring import aligned_events
from kaldi_npb.hmm.tree import Position
from kaldi_npb.kaldi.model.unit_trees import table_tree
from kaldi_npb.kernels.moments import labelled_moments
from kaldi_npb.stages.job import Job, Shard
from kaldi_npb.stages.tree.questions import question_table
from kaldi_npb.stages.tree.splitting import Contexts, grow_tree

_FOLDS = 3


def with_trees(job: Job, model: AcousticModel, cost: float) -> AcousticModel:
    """The model with a pdf for each leaf, which starts as its state's mixture of the unit's own pool."""
    events, moments = _context_moments(job, model)
    states = model.first_states[model.unit_of_phone[events[:, Position.CENTRE]]] + events[:, Position.STATE]
    by_state = sum_rows(moments.sum(axis=1), states, model.states)
    overall = overall_gaussian(by_state, model.pipeline.dimension)
    pool = fit_gaussians(by_state, np.arange(model.states), overall)
    sounds = pool.means / np.sqrt(pool.variances.mean(axis=0))
    starts, ends = model.first_states[:-1], model.first_states[1:] - 1
    questions = question_table(model, job.lang, (sounds[at] for at in (starts, (starts + ends) // 2, ends)))

    def tied(unit: Unit, first: int) -> Unit:
        branches = []
        owners: list[int] = []  # each leaf's state
        for state in range(unit.states):
            contexts = Contexts(events[:, :3], moments).take(states == first + state)
            tree, last = grow_tree(contexts, questions, cost, len(owners))
            branches.append((state, tree))
            owners += [state] * (last - len(owners))
        occupancy = (unit.occupancy / np.bincount(owners))[owners]
        tree = table_tree(Position.STATE, branches)
        return replace(unit, tree=tree, weights=unit.weights[owners], occupancy=occupancy)

    return model.with_units(dict(zip(model.units, map(tied, model.units.values(), starts), strict=True)))


def _context_moments(job: Job, model: AcousticModel) -> tuple[Ints, Floats]:
    """The distinct events (see `hmm.scoring.pdfs_of`), and their (events, folds, terms) moments."""
    keys, sums = np.zeros(0, np.int64), np.zeros((0, _FOLDS, 1 + 2 * model.pipeline.dimension))
    for fold, own, moments in job.each(_shard_moments, model):
        new = np.setdiff1d(own, keys)
        places = np.searchsorted(keys, new)
        keys, sums = np.insert(keys, places, new), np.insert(sums, places, 0, axis=0)
        sums[np.searchsorted(keys, own), fold % _FOLDS] += moments
    return np.column_stack(np.unravel_index(keys, _shape(model))), sums


def _shard_moments(shard: Shard, model: AcousticModel) -> tuple[int, Ints, Floats]:
    events, runs = aligned_events(shard.alignment, shard.bounds)
    placed, labels = events[:, Position.STATE] >= 0, np.full(len(events), -1)
    keys, labels[placed] = np.unique(
        np.ravel_multi_index(tuple(events[placed].T), _shape(model)), return_inverse=True
    )
    return shard.fold, keys, labelled_moments(shard.frames, np.repeat(labels, np.diff(runs)), len(keys))


def _shape(model: AcousticModel) -> tuple[int, ...]:
    return (len(model.phones),) * 3 + (int(np.diff(model.first_states).max()),)
