"""Transition-ids of our models.

Build `TransitionModel(model)` once, then call its `ids(alignment)` and `alignment(ids)`. `transition_ids` and
`alignment_of` do the same and remember the last model. An emitting state 0 and a non-emitting one give the
same ids, as long as the unit has the same emitting states.
"""

from functools import lru_cache

import numpy as np

from kaldi_npb.arrays import Ints
from kaldi_npb.errors import InputError
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.tree import Position, Tree
from kaldi_npb.kaldi.model.reshape import ExportOptions, reshape
from kaldi_npb.kaldi.model.topology import TopologyEntry, hmm_of
from kaldi_npb.kaldi.model.transition_table import TransitionTable
from kaldi_npb.kaldi.model.tree_file import whole_tree
from kaldi_npb.kaldi.model.unit_trees import leaves_of, narrowed

DEFAULT_EXPORT = ExportOptions()


class Misfit(InputError):
    """An alignment takes an arc or a state that the exported model lacks."""

    def __init__(self) -> None:
        super().__init__("An alignment does not fit the exported model.\nAlign the data again.")


class TransitionModel:
    """The transition-ids that a model has once exported. Alignments are in the states of the model given."""

    def __init__(self, model: AcousticModel, options: ExportOptions = DEFAULT_EXPORT) -> None:
        self._given = model
        self.model, changes = reshape(model, options)
        self.tree = whole_tree(self.model)
        self._offset = 0 if self.model.emitting_start else 1
        self._first_states = np.concatenate([change.first_states for change in changes])
        self._later_states = np.concatenate([change.later_states for change in changes])
        self._sizes = np.diff(self.model.first_states)
        self._phone_trees: dict[int, Tree] = {}
        self.table = self._build_table()
        self._first_ids = dict(
            zip(map(tuple, self.table.tuples.tolist()), self.table.first_ids, strict=False)
        )
        self._by_context: dict[tuple[int, int, int], Ints] = {}
        # (states, widest unit + 1) each arc's place among its state's arcs, or -1. The exit is last.
        self._arc_places = np.full((self.model.states, self._sizes.max() + 1), -1)
        self._old_states = np.zeros(self.model.states, np.int32)
        for change, first in zip(changes, self.model.first_states, strict=False):
            unit = change.unit
            present = np.column_stack([unit.transitions, unit.exit]) > 0
            places = np.where(present, present.cumsum(axis=1) - 1, -1)
            self._arc_places[first : first + unit.states, [*range(unit.states), -1]] = places
            for new in (change.first_states, change.later_states):
                self._old_states[first + new[new >= 0]] = np.flatnonzero(new >= 0)

    def _build_table(self) -> TransitionTable:
        topology, tuples = [], []
        for name, unit in self.model.units.items():
            phones = tuple(sorted(self.model.unit_phones[name]))
            topology.append(TopologyEntry(phones, hmm_of(unit, self.model.emitting_start)))
            for phone in phones:
                tree = narrowed(self.tree, frozenset([phone]), dict(enumerate(range(unit.states))))
                self._phone_trees[phone] = tree
                for state in range(unit.states):
                    pdfs = leaves_of(tree, {Position.STATE: state})
                    tuples += [(phone, state + self._offset, pdf) for pdf in pdfs]
        tuples.sort()
        hmms = {phone: entry.states for entry in topology for phone in entry.phones}
        probabilities = [each for phone, state, _ in tuples for _, each in hmms[phone][state].arcs]
        return TransitionTable(tuple(topology), np.array(tuples), np.log([1.0, *probabilities]))

    def ids(self, alignment: Alignment) -> Ints:
        """(frames,) reordered, as Kaldi's graphs give them: a state's self-loops follow its forward arc."""
        starts, lengths = alignment.bounds[:-1], np.diff(alignment.bounds)
        segment_units = self._given.unit_of_phone[alignment.phones]
        units = np.repeat(segment_units, lengths)
        old = self._given.first_states[units] + alignment.states
        states = self._later_states[old]
        states[starts] = self._first_states[old[starts]]
        if (states < 0).any():
            raise Misfit
        opens = np.zeros(len(states) + 1, bool)
        opens[alignment.bounds] = True
        runs = np.flatnonzero(opens[:-1] | (np.diff(states, prepend=-1) != 0))
        ends = np.r_[runs[1:], len(states)]
        targets = states.copy()
        targets[runs] = np.where(opens[ends], -1, np.r_[states, -1][ends])
        places = self._arc_places[self.model.first_states[units] + states, targets]
        if (places < 0).any():
            raise Misfit
        phones = alignment.phones.tolist()
        contexts = zip([0, *phones], phones, [*phones[1:], 0], strict=False)
        first_ids = np.concatenate([self._first_ids_in(*context) for context in contexts])
        sizes = self._sizes[segment_units]
        return (first_ids[np.repeat(sizes.cumsum() - sizes, lengths) + states] + places).astype(np.int32)

    def alignment(self, ids: Ints, place: str = "The alignment") -> Alignment:
        """The inverse of `ids`, without the words' positions."""
        found = self.table.alignment(ids, place)
        units = np.repeat(self.model.unit_of_phone[found.phones], np.diff(found.bounds))
        states = self._old_states[self.model.first_states[units] + found.states]
        return Alignment(found.bounds, found.phones, found.positions, states)

    def _first_ids_in(self, left: int, phone: int, right: int) -> Ints:
        """(states,) the first id of each of the phone's states in this context."""
        key = (left, phone, right) if self.model.uses_context else (0, phone, 0)
        if key not in self._by_context:
            ids, known = [], {Position.LEFT: left, Position.RIGHT: right}
            for state in range(self._sizes[self.model.unit_of_phone[phone]]):
                (pdf,) = leaves_of(self._phone_trees[phone], known | {Position.STATE: state})
                ids.append(self._first_ids[phone, state + self._offset, pdf])
            self._by_context[key] = np.array(ids)
        return self._by_context[key]


_remembered = lru_cache(maxsize=1)(TransitionModel)


def transition_ids(model: AcousticModel, alignment: Alignment) -> Ints:
    return _remembered(model).ids(alignment)


def alignment_of(model: AcousticModel, ids: Ints) -> Alignment:
    return _remembered(model).alignment(ids)
