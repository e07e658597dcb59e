"""What every model must satisfy before a kernel, which checks no index, may read it."""

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.hmm.model import PARTS, AcousticModel, Gaussians, Unit, UnitPrior
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.hmm.tree import Question, nodes_of

MAX_PHONES = 2**20
PRIOR_NUMBERS = ("mean_frames", "covariance_frames", "weight_concentration", "arc_concentration", "tempering")


def model_problem(model: AcousticModel) -> str | None:
    """The first broken invariant, in words."""
    if not model.units:
        return "it has no units"
    if problem := _pipeline_problem(model.pipeline):
        return problem
    if not all(isinstance(name, str) for name in (model.method, *model.units, *model.phones)):
        return "it has a name that is not text"
    counts = (*model.word_counts.values(), *model.unit_counts.values())
    if not all(_is_whole(count, 0, 2**62) for count in counts):
        return "it has a count that is not a whole number"
    for name, unit in model.units.items():
        if problem := unit_problem(unit, model.pipeline.dimension):
            return f"unit {name}: {problem}"
    if len({unit.gaussians.full for unit in model.units.values()}) > 1:
        return "it mixes full and diagonal covariances"
    if problem := _alignment_problem(model) or _boundary_problem(model):
        return problem
    phones = [phone for phones in model.unit_phones.values() for phone in phones]
    if len(set(phones)) < len(phones) or not all(
        _is_whole(phone, 1, len(model.phones) - 1) for phone in phones
    ):
        return "its units' phones are not distinct phones of the model"
    if model.crossings is not None and model.crossings.shape != (model.states, model.states):
        return "its crossings do not match its states"
    if model.crossings is not None and not (np.isfinite(model.crossings) & (model.crossings >= 0)).all():
        return "it has a crossing that is no probability"
    numbers = model.kaldi_pdfs
    if numbers is not None and (
        numbers.shape != (model.pdfs,) or numbers.dtype.kind == "f" or numbers.min() < 0
    ):
        return "its Kaldi pdf numbers do not match its pdfs"
    return None


def _alignment_problem(model: AcousticModel) -> str | None:
    if (pools := model.alignment_gaussians) is None:
        return None
    for name, unit in model.units.items():
        if name not in pools or pools[name].covariances.shape != unit.gaussians.covariances.shape:
            return f"unit {name}: its alignment Gaussians do not match its pool"
        if problem := _gaussians_problem(pools[name], len(unit.gaussians), model.pipeline.dimension):
            return f"unit {name}, in the alignment model: {problem}"
        weights = (model.alignment_weights or {}).get(name, unit.weights)
        if not (np.array_equal(weights > 0, unit.weights > 0) and _are_distributions(weights)):
            return f"unit {name}: its alignment weights do not match its weights"
    return None


def _boundary_problem(model: AcousticModel) -> str | None:
    if (own := model.boundary_model) is None:
        return None
    if own.gaussians.full or not abs(own.log_duration) < 100:
        return "its boundary model has full covariances, or an impossible duration"
    problem = _gaussians_problem(own.gaussians, PARTS * len(model.units), 2 * model.pipeline.raw_dimension)
    return problem and f"in the boundary model: {problem}"


def _pipeline_problem(pipeline: Pipeline) -> str | None:
    sizes = (pipeline.delta_order, pipeline.delta_window, *pipeline.splice)
    if not (
        len(pipeline.splice) == 2
        and all(_is_whole(size, 0, 1000) for size in sizes)
        and _is_whole(pipeline.raw_dimension, 1, 2**20)
        and (pipeline.sample_rate is None or _is_whole(pipeline.sample_rate, 1, 2**20))
        and (pipeline.delta_window or not pipeline.delta_order)
        and 0 < pipeline.frame_shift < 1000
    ):
        return "its feature settings are impossible"
    if (transform := pipeline.transform) is None:
        return None
    spliced = pipeline.raw_dimension * (sum(pipeline.splice) + 1)
    if transform.shape[1:] not in ((spliced,), (spliced + 1,)) or not np.isfinite(transform).all():
        return "its transform does not fit its features"
    return None


def unit_problem(unit: Unit, dimension: int) -> str | None:
    states, pool = unit.states, unit.gaussians
    shapes = [
        (unit.entry, (states,)),
        (unit.transitions, (states, states)),
        (unit.exit, (states,)),
        (unit.weights, (unit.pdfs, len(pool))),
        (unit.occupancy, (unit.pdfs,)),
    ]
    if any(array.shape != shape or not array.size for array, shape in shapes):
        return "its arrays' sizes disagree"
    if not all(np.isfinite(array).all() for array, _ in shapes):
        return "it has a number that is not finite"
    onward = np.column_stack([unit.transitions, unit.exit])
    if not all(_are_distributions(part) for part in (unit.entry, onward, unit.weights)):
        return "its probabilities do not sum to one"
    if problem := _gaussians_problem(pool, len(pool), dimension):
        return problem
    if unit.prior is not None and (problem := _prior_problem(unit.prior, dimension)):
        return f"in its prior, {problem}"
    if unit.tree is None:
        return None if unit.pdfs == states else "it has neither a tree nor one pdf for each state"
    for node in nodes_of(unit.tree):
        if isinstance(node, Question):
            if not all(0 <= value < MAX_PHONES for value in node.values):
                return "its tree asks about a phone or state that cannot exist"
        elif not 0 <= node < unit.pdfs:
            return "its tree names a pdf that it lacks"
    return None


def _gaussians_problem(pool: Gaussians, size: int, dimension: int) -> str | None:
    shape = (size, dimension, dimension)
    if pool.means.shape != shape[:2] or pool.covariances.shape not in (shape, shape[:2]):
        return "its arrays' sizes disagree"
    if not (np.isfinite(pool.means).all() and np.isfinite(pool.covariances).all()):
        return "it has a number that is not finite"
    if (pool.variances <= 0).any():
        return "it has a variance that is not positive"
    if pool.full and (np.linalg.eigvalsh(pool.covariances) <= 0).any():
        return "it has a covariance that is not positive definite"
    return None


def _prior_problem(prior: UnitPrior, dimension: int) -> str | None:
    if not all(0 <= getattr(prior, name) < np.inf for name in PRIOR_NUMBERS):
        return "it has a weight that is negative or not finite"
    return _gaussians_problem(prior.centre, 1, dimension)


def _are_distributions(rows: Floats) -> bool:
    return bool((rows >= 0).all() and np.allclose(rows.sum(axis=-1), 1, atol=0.02))


def _is_whole(value: object, low: int, high: int) -> bool:
    return isinstance(value, int | np.integer) and low <= int(value) <= high
