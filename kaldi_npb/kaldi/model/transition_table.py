"""Kaldi's `TransitionModel` as a file holds it: what each transition-id means."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.errors import InputError
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.kaldi.model.topology import NO_PDF, Hmm, Topology, hmms_by_phone, read_topology, write_topology
from kaldi_npb.kaldi.streams import Reader, Writer


@dataclass(frozen=True, eq=False)
class TransitionTable:
    topology: Topology
    tuples: Ints  # (tuples, 3) phone, state of the topology, and pdf
    log_probabilities: Floats  # (ids + 1,) for ids count from 1

    @cached_property
    def hmms(self) -> dict[int, Hmm]:
        return hmms_by_phone(self.topology)

    @cached_property
    def first_ids(self) -> Ints:
        """(tuples + 1,) a tuple's ids follow the order of its state's arcs."""
        return np.cumsum(
            [1] + [len(self.hmms[phone][state].arcs) for phone, state, _ in self.tuples.tolist()]
        )

    @cached_property
    def _meanings(self) -> Ints:
        """(ids + 1, 5) tuple, phone, state without the entry state, is a self-loop, leaves the phone."""
        rows = [(0, 0, 0, False, False)]
        for place, (phone, state, _) in enumerate(self.tuples.tolist()):
            hmm = self.hmms[phone]
            emitting = state - (hmm[0].pdf_class == NO_PDF)
            rows += [(place, phone, emitting, to == state, to == len(hmm) - 1) for to, _ in hmm[state].arcs]
        return np.array(rows, np.int32)

    def alignment(self, ids: Ints, place: str = "The alignment") -> Alignment:
        """The phones and states of transition-ids, reordered or not. With no words, `positions` is -1."""
        misfit = InputError(
            f"{place} is not a path of this model's transition-ids.\nAlign the data again with it."
        )
        if not len(ids) or ids.min() < 1 or ids.max() >= self.first_ids[-1]:
            raise misfit
        tuples, phones, states, loops, exits = self._meanings[ids].T
        reordered = not loops[0] and (tuples[1:] == tuples[:-1])[loops[1:] > 0].all()
        moves = np.flatnonzero(loops == 0) if reordered else np.arange(len(ids))
        if not exits[moves[-1]]:
            raise misfit
        bounds = np.r_[0, np.r_[moves[1:], len(ids)][exits[moves] > 0]].astype(np.int32)
        spoken = phones[bounds[:-1]]
        if (np.repeat(spoken, np.diff(bounds)) != phones).any():
            raise misfit
        return Alignment(bounds, spoken, np.full(len(spoken), -1, np.int32), states.copy())


def write_table(table: TransitionTable, out: Writer) -> None:
    out.tokens("<TransitionModel>")
    out.newline()
    write_topology(table.topology, out)
    out.tokens("<Triples>")
    for row in ([len(table.tuples)], *table.tuples.tolist()):
        out.integers(*row)
        out.newline()
    for token in ("</Triples>", "<LogProbs>"):
        out.tokens(token)
        out.newline()
    out.array(table.log_probabilities)
    for token in ("</LogProbs>", "</TransitionModel>"):
        out.tokens(token)
        out.newline()


def read_transitions(path: Path) -> TransitionTable:
    """The head of a `final.mdl`, whatever kind of model follows it."""
    return read_table(Reader(path))


def read_table(source: Reader) -> TransitionTable:
    source.expect("<TransitionModel>")
    topology = read_topology(source)
    hmms = hmms_by_phone(topology)
    width = 3 if source.expect("<Triples>", "<Tuples>") == "<Triples>" else 4
    tuples, ids = [], 0
    for _ in range(source.count()):
        phone, state, pdf, *_ = (source.integer() for _ in range(width))
        if state >= len(hmms.get(phone, ())) or hmms[phone][state].pdf_class == NO_PDF:
            raise source.error(f"phone {phone} has no emitting state {state}")
        tuples.append((phone, state, pdf))
        ids += len(hmms[phone][state].arcs)
    source.expect("</Triples>", "</Tuples>")
    source.expect("<LogProbs>")
    log_probabilities = source.vector()
    source.expect("</LogProbs>")
    source.expect("</TransitionModel>")
    if not tuples or len(log_probabilities) != ids + 1 or (log_probabilities > 0).any():
        raise source.error("each transition-id needs one log probability of at most zero")
    return TransitionTable(topology, np.array(tuples), log_probabilities)
