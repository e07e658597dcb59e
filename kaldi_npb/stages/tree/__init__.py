"""Ties the contexts of each state with a decision tree, whose questions and size are learned."""

from dataclasses import replace
from functools import partial

import numpy as np

from kaldi_npb.arrays import normalised
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.stages.job import Job, Outcome, Stage
from kaldi_npb.stages.passes import em_steps
from kaldi_npb.stages.tree.tying import with_trees
from kaldi_npb.stages.widening import widening_share

_GAUSSIAN_FRAMES = 150  # a leaf keeps one of its state's Gaussians for so many frames


def tree(leaf_cost: float, widening: float) -> Stage:
    """A leaf must gain `leaf_cost` nats on held-out speakers. Leaves differ only in their weights."""
    return Stage("tree", partial(_step, leaf_cost, widening), 1, cost=6)


def _step(leaf_cost: float, widening: float, job: Job, model: AcousticModel, round_: int) -> Outcome:
    job.align(model)
    model = em_steps(job, with_trees(job, model, leaf_cost), 2, widening_share(job, widening)).model
    units = {name: _with_heaviest(unit) for name, unit in model.units.items()}
    return em_steps(job, model.with_units(units), 1, widening_share(job, widening))


def _with_heaviest(unit: Unit) -> Unit:
    ranks = np.argsort(np.argsort(-unit.weights, axis=1, kind="stable"), axis=1)
    return replace(
        unit, weights=normalised(unit.weights * (ranks <= unit.occupancy[:, None] / _GAUSSIAN_FRAMES))
    )
