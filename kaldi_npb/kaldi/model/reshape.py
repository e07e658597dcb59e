"""Changes a model into one that Kaldi's files can hold."""

from dataclasses import dataclass, replace

import numpy as np

from kaldi_npb.arrays import Bools, Floats, Ints
from kaldi_npb.errors import InputError
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.kaldi.model.unit_trees import leaves_of, narrowed, relabelled, tree_of

SMALLEST_ARC = 1e-20  # far above where float32 ends, so that no arc rounds to zero


@dataclass(frozen=True)
class ExportOptions:
    emitting_start: bool = False  # state 0 of each phone emits, even if the model does not ask for that
    min_weight: float = 1e-5  # lighter Gaussians leave a pdf; Kaldi's own training has this floor
    min_arc: float = 0.0  # less likely arcs go, unless they are self-loops or on a unit's likeliest path
    binary: bool = False


@dataclass(frozen=True, eq=False)
class Reshaped:
    """A unit, with where the states and pdfs of the unit that it was made from went."""

    unit: Unit
    first_states: Ints  # (old states,) the new state, or -1, for the first frame of a passage
    later_states: Ints  # (old states,) the same for the other frames
    old_pdfs: Ints  # (new pdfs,) or -1 for a pdf that is new

    def then(self, step: "Reshaped") -> "Reshaped":
        def follow(table: Ints, index: Ints) -> Ints:
            return np.where(index < 0, -1, table[index])

        return Reshaped(
            step.unit,
            follow(step.first_states, self.first_states),
            follow(step.later_states, self.later_states),
            follow(self.old_pdfs, step.old_pdfs),
        )


def reshape(model: AcousticModel, options: ExportOptions) -> tuple[AcousticModel, list[Reshaped]]:
    """The model without `crossings` and with `kaldi_pdfs`, and each unit's changes. Covariances stay."""
    if options.emitting_start:
        model = replace(model, emitting_start=True)
    changes = {name: _reshape_unit(name, model, options) for name in model.units}
    members = {name: _heavy_members(change.unit, options.min_weight) for name, change in changes.items()}
    changes = {
        name: replace(each, unit=_with_members(each.unit, members[name])) for name, each in changes.items()
    }
    if model.speaker_adapted:  # gmm-est-fmllr-gpost needs the two models to match, Gaussian for Gaussian
        twins = {
            name: _with_members(_reshape_unit(name, model.alignment_model, options).unit, members[name])
            for name in model.units
        }
        model = replace(
            model,
            alignment_gaussians={name: twin.gaussians for name, twin in twins.items()},
            alignment_weights=model.alignment_weights
            and {name: twin.weights for name, twin in twins.items()},
        )
    old_pdfs = [change.old_pdfs for change in changes.values()]
    old = np.concatenate([pdfs + first for pdfs, first in zip(old_pdfs, model.first_pdfs, strict=False)])
    numbers = np.arange(len(old))
    if model.kaldi_pdfs is not None:
        is_new = np.concatenate(old_pdfs) < 0
        wanted = np.where(is_new, model.kaldi_pdfs.max() + 1 + numbers, model.kaldi_pdfs[old])
        numbers = np.unique(wanted, return_inverse=True)[1]
    units = {name: change.unit for name, change in changes.items()}
    return replace(model, units=units, crossings=None, kaldi_pdfs=numbers), list(changes.values())


def _reshape_unit(name: str, model: AcousticModel, options: ExportOptions) -> Reshaped:
    unit, phones = model.units[name], frozenset(model.unit_phones[name])
    if not unit.shortest_path:
        raise InputError(f'The unit "{name}" has no path from its entry to its exit.\nTrain the model again.')
    result = _trimmed(_without_rare_arcs(unit, options.min_arc), phones)
    # cluster-phones looks at pdf-class 1, so a unit needs two states wherever it can last two frames.
    single = result.unit.states == 1 and result.unit.transitions[0, 0] > 0
    # Phone lattices count a phone each time that state 0 is left, so it must be left exactly once.
    plain_start = not (result.unit.entry[1:].any() or result.unit.transitions[1:, 0].any())
    if single or (model.emitting_start and not plain_start):
        result = result.then(_with_first_state(result.unit, phones))
        result = result.then(_trimmed(result.unit, phones))
    return result


def arc_matrix(unit: Unit) -> Floats:
    """(states + 2, states + 2) probabilities, with the entry first and the exit last."""
    arcs = np.zeros((unit.states + 2, unit.states + 2))
    arcs[0, 1:-1], arcs[1:-1, 1:-1], arcs[1:-1, -1] = unit.entry, unit.transitions, unit.exit
    return arcs


def _with_arcs(unit: Unit, arcs: Floats) -> Unit:
    return replace(unit, entry=arcs[0, 1:-1], transitions=arcs[1:-1, 1:-1], exit=arcs[1:-1, -1])


def _without_rare_arcs(unit: Unit, min_arc: float) -> Unit:
    """Rows may then sum to less than one."""
    if not min_arc:
        return unit
    from scipy.sparse.csgraph import dijkstra

    arcs = arc_matrix(unit)
    kept = (arcs >= min_arc) | np.eye(len(arcs), dtype=bool)
    costs = np.where(arcs > 0, 1e-6 - np.log(arcs.clip(SMALLEST_ARC, 1)), 0)
    previous, state = dijkstra(costs, indices=0, return_predecessors=True)[1], len(arcs) - 1
    while state:
        kept[previous[state], state] = True
        state = previous[state]
    return _with_arcs(unit, arcs * kept)


def _reached(links: Bools, start: int) -> Bools:
    reached = np.arange(len(links)) == start
    while (fresh := links[reached].any(axis=0) & ~reached).any():
        reached |= fresh
    return reached


def _trimmed(unit: Unit, phones: frozenset[int]) -> Reshaped:
    """Without the states that lie on no path, and the pdfs that no state can have."""
    arcs = arc_matrix(unit)
    useful = _reached(arcs > 0, 0) & _reached(arcs.T > 0, len(arcs) - 1)
    arcs = arcs[useful][:, useful]
    arcs[:-1] /= arcs[:-1].sum(axis=1, keepdims=True)
    arcs[arcs > 0] = np.maximum(arcs[arcs > 0], SMALLEST_ARC)
    pdfs = kept = np.flatnonzero(useful[1:-1])
    states = np.full(unit.states, -1)
    states[kept] = np.arange(len(kept))
    tree = unit.tree
    if tree is not None:
        tree = narrowed(tree, phones, dict(enumerate(kept.tolist())))
        pdfs = np.array(leaves_of(tree))
        tree = relabelled(tree, lambda leaf: int(np.searchsorted(pdfs, leaf)))
    unit = replace(unit, weights=unit.weights[pdfs], occupancy=unit.occupancy[pdfs], tree=tree)
    return Reshaped(_with_arcs(unit, arcs), states, states, pdfs)


def _with_first_state(unit: Unit, phones: frozenset[int]) -> Reshaped:
    """Gives the first frame a state of its own. Durations keep their distribution exactly.

    With one way in, so do likelihoods. With several, the new state mixes their pdfs; in a tree, it takes
    the likeliest one's.
    """
    arcs = np.pad(arc_matrix(unit), (1, 0))
    arcs[0, 1] = 1
    arcs[1] = unit.entry @ arcs[2:-1]
    later, pdfs = np.arange(1, unit.states + 1), np.arange(unit.pdfs)
    if unit.tree is None and np.count_nonzero(unit.entry) > 1:
        weights = np.vstack([unit.entry @ unit.weights, unit.weights])
        passages = unit.occupancy @ unit.exit
        occupancy = np.r_[passages, np.maximum(unit.occupancy - passages * unit.entry, 0)]
        unit, pdfs = replace(unit, weights=weights, occupancy=occupancy), np.r_[-1, pdfs]
    else:
        origins = [int(unit.entry.argmax()), *range(unit.states)]
        unit = replace(unit, tree=narrowed(tree_of(unit), phones, dict(enumerate(origins))))
    return Reshaped(_with_arcs(unit, arcs), np.zeros_like(later), later, pdfs)


def _heavy_members(unit: Unit, min_weight: float) -> Bools:
    """(pdfs, gaussians) the weights that stay."""
    floor = np.minimum(max(min_weight, SMALLEST_ARC), unit.weights.max(axis=1, keepdims=True))
    return unit.weights >= floor


def _with_members(unit: Unit, members: Bools) -> Unit:
    weights = np.where(members, unit.weights, 0).astype(np.float64)
    used = np.flatnonzero(weights.any(axis=0))
    weights = weights[:, used] / weights.sum(axis=1, keepdims=True)
    return replace(unit, weights=weights, gaussians=unit.gaussians.take(used))
