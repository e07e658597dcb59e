"""Ties the contexts of each state with a decision tree, whose questions and size are learned."""

from functools import partial

from kaldi_npb.estimate.shapes import without_light_weights
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.stages.job import Job, Outcome, Stage
from kaldi_npb.stages.passes import em_steps
from kaldi_npb.stages.tree.tying import with_trees
from kaldi_npb.stages.widening import widening_share

_SMALL_CORPUS = 16_000  # frames; beyond it a leaf costs more, lest trees outgrow Kaldi's and decode slowly
_DEAREST = 8  # times its cost in a small corpus
_LIGHT = 0.05  # the share of a leaf's weight that goes, which halves Kaldi's copies of the Gaussians


def tree(leaf_cost: float, widening: float) -> Stage:
    """A leaf must gain `leaf_cost` or more on held-out speakers. Leaves differ only in their weights."""
    return Stage("tree", partial(_step, leaf_cost, widening), 1, cost=6)


def _step(leaf_cost: float, widening: float, job: Job, model: AcousticModel, round_: int) -> Outcome:
    job.align(model)
    cost = leaf_cost * min(max(job.frames / _SMALL_CORPUS, 1) ** 0.5, _DEAREST)
    model = em_steps(job, with_trees(job, model, cost), 1, widening_share(job, widening)).model
    units = {name: without_light_weights(unit, _LIGHT) for name, unit in model.units.items()}
    return em_steps(job, model.with_units(units), 1)
