"""What every model must satisfy before a kernel, which checks no index, may read it."""

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.hmm.tree import Question, nodes_of

MAX_PHONES = 2**20


def model_problem(model: AcousticModel) -> str | None:
    """The first broken invariant, in words."""
    if not model.units:
        return "it has no units"
    for name, unit in model.units.items():
        if problem := unit_problem(unit, model.pipeline.dimension):
            return f"unit {name}: {problem}"
    if len({unit.gaussians.full for unit in model.units.values()}) > 1:
        return "it mixes full and diagonal covariances"
    phones = [phone for phones in model.unit_phones.values() for phone in phones]
    if len(set(phones)) < len(phones) or not all(0 < phone < len(model.phones) for phone in phones):
        return "its units' phones are not distinct phones of the model"
    if model.crossings is not None and model.crossings.shape != (model.states, model.states):
        return "its crossings do not match its states"
    if model.kaldi_pdfs is not None and model.kaldi_pdfs.shape != (model.pdfs,):
        return "its Kaldi pdf numbers do not match its pdfs"
    return None


def unit_problem(unit: Unit, dimension: int) -> str | None:
    states, pool = unit.states, unit.gaussians
    shapes = [
        (unit.entry, (states,)),
        (unit.transitions, (states, states)),
        (unit.exit, (states,)),
        (unit.weights, (unit.pdfs, len(pool))),
        (unit.occupancy, (unit.pdfs,)),
        (pool.means, (len(pool), dimension)),
        (pool.covariances, (len(pool), dimension, dimension)[: 3 if pool.full else 2]),
    ]
    if any(array.shape != shape or not array.size for array, shape in shapes):
        return "its arrays' sizes disagree"
    if not all(np.isfinite(array).all() for array, _ in shapes):
        return "it has a number that is not finite"
    onward = np.column_stack([unit.transitions, unit.exit])
    if not all(_are_distributions(part) for part in (unit.entry, onward, unit.weights)):
        return "its probabilities do not sum to one"
    if (pool.variances <= 0).any():
        return "it has a variance that is not positive"
    if unit.tree is None:
        return None if unit.pdfs == states else "it has neither a tree nor one pdf for each state"
    for node in nodes_of(unit.tree):
        if isinstance(node, Question):
            if not all(0 <= value < MAX_PHONES for value in node.values):
                return "its tree asks about a phone or state that cannot exist"
        elif not 0 <= node < unit.pdfs:
            return "its tree names a pdf that it lacks"
    return None


def _are_distributions(rows: Floats) -> bool:
    return bool((rows >= 0).all() and np.allclose(rows.sum(axis=-1), 1, atol=0.02))
