"""Kaldi's `HmmTopology`: the `topo` file, and the head of `final.mdl`."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.hmm.checks import MAX_PHONES
from kaldi_npb.hmm.model import Unit
from kaldi_npb.kaldi.streams import Reader, Writer

NO_PDF = -1
MAX_STATES = 2_000


@dataclass(frozen=True)
class State:
    pdf_class: int  # NO_PDF if the state does not emit
    arcs: tuple[tuple[int, float], ...]  # targets with their probabilities
    self_loop_class: int | None = None  # where self-loops have a pdf of their own, as in chain models


Hmm = tuple[State, ...]  # the last state is the exit


@dataclass(frozen=True)
class TopologyEntry:
    phones: tuple[int, ...]
    states: Hmm


Topology = tuple[TopologyEntry, ...]


def hmm_of(unit: Unit, emitting_start: bool) -> Hmm:
    """A unit's state s has pdf-class s. For `emitting_start` the unit must always enter at state 0."""
    offset = 0 if emitting_start else 1

    def arcs(probabilities: Floats) -> tuple[tuple[int, float], ...]:
        rounded = probabilities.astype(np.float32)
        return tuple((int(target) + offset, float(rounded[target])) for target in np.flatnonzero(rounded))

    rows = np.column_stack([unit.transitions, unit.exit])
    entry = [] if emitting_start else [State(NO_PDF, arcs(unit.entry))]
    return (*entry, *(State(state, arcs(row)) for state, row in enumerate(rows)), State(NO_PDF, ()))


def starts_emitting(topology: Topology) -> bool:
    """Whether each state 0 emits and is left exactly once, which is how Kaldi finds phones in a lattice."""
    return all(
        entry.states[0].pdf_class != NO_PDF
        and all(target for state in entry.states[1:] for target, _ in state.arcs)
        for entry in topology
    )


def hmms_by_phone(topology: Topology) -> dict[int, Hmm]:
    return {phone: entry.states for entry in topology for phone in entry.phones}


def write_topology(topology: Topology, out: Writer) -> None:
    out.tokens("<Topology>")
    out.newline()
    (_write_binary if out.binary else _write_text)(topology, out)
    out.tokens("</Topology>")
    out.newline()


def _write_text(topology: Topology, out: Writer) -> None:
    for entry in topology:
        for line in (["<TopologyEntry>"], ["<ForPhones>"], map(str, entry.phones), ["</ForPhones>"]):
            out.tokens(*line)
            out.newline()
        for number, state in enumerate(entry.states):
            out.tokens("<State>", str(number))
            if state.pdf_class != NO_PDF:
                out.tokens("<PdfClass>", str(state.pdf_class))
            for target, probability in state.arcs:
                out.tokens("<Transition>", str(target))
                out.real(probability)
            out.tokens("</State>")
            out.newline()
        out.tokens("</TopologyEntry>")
        out.newline()


def _write_binary(topology: Topology, out: Writer) -> None:
    places = {phone: place for place, entry in enumerate(topology) for phone in entry.phones}
    out.integer_vector(sorted(places))
    out.integer_vector(places.get(phone, -1) for phone in range(max(places) + 1))
    out.integers(len(topology))
    for entry in topology:
        out.integers(len(entry.states))
        for state in entry.states:
            out.integers(state.pdf_class, len(state.arcs))
            for target, probability in state.arcs:
                out.integers(target)
                out.real(probability)


def read_topo(path: Path) -> Topology:
    return read_topology(Reader(path))


def read_topology(source: Reader) -> Topology:
    source.expect("<Topology>")
    topology = (_read_binary if source.binary else _read_text)(source)
    phones = [phone for entry in topology for phone in entry.phones]
    if not phones or len(set(phones)) < len(phones) or not 0 < min(phones) <= max(phones) < MAX_PHONES:
        raise source.error(
            f"the topology must list each phone once, by an id above 0 and below {MAX_PHONES:,}"
        )
    for entry in topology:
        if fault := _fault(entry.states) if entry.phones else "serves no phone":
            raise source.error(
                f"the topology of phones {list(entry.phones[:5])} {fault}", "Correct the topo."
            )
    return topology


def _read_text(source: Reader) -> Topology:
    entries = []
    while source.expect("<TopologyEntry>", "</Topology>") == "<TopologyEntry>":
        source.expect("<ForPhones>")
        phones = source.integers_until("</ForPhones>")
        states: list[State] = []
        while source.expect("<State>", "</TopologyEntry>") == "<State>":
            source.integer(len(states), len(states))
            classes = []
            while source.peek() in ("<PdfClass>", "<ForwardPdfClass>", "<SelfLoopPdfClass>"):
                source.token()
                classes.append(source.integer(NO_PDF))
            arcs = []
            while source.expect("<Transition>", "</State>") == "<Transition>":
                arcs.append((source.integer(), source.real()))
            states.append(_state(classes or [NO_PDF], arcs))
        entries.append(TopologyEntry(tuple(sorted(phones)), tuple(states)))
    return tuple(entries)


def _read_binary(source: Reader) -> Topology:
    source.integer_vector()
    phones: dict[int, list[int]] = {}
    for phone, place in enumerate(source.integer_vector()):
        phones.setdefault(place, []).append(phone)
    size = source.integer(-1)
    class_count = 2 if size == -1 else 1
    entries = []
    for place in range(source.count() if size == -1 else size):
        states = []
        for _ in range(source.count()):
            classes = [source.integer(NO_PDF) for _ in range(class_count)]
            states.append(_state(classes, [(source.integer(), source.real()) for _ in range(source.count())]))
        entries.append(TopologyEntry(tuple(phones.get(place, ())), tuple(states)))
    source.expect("</Topology>")
    return tuple(entries)


def _state(classes: list[int], arcs: list[tuple[int, float]]) -> State:
    return State(classes[0], tuple(arcs), classes[-1] if classes[-1] != classes[0] else None)


def _fault(states: Hmm) -> str | None:
    """What Kaldi's `HmmTopology::Check` would refuse."""
    last = len(states) - 1
    if not 1 <= last <= MAX_STATES:
        return f"must have from 2 to {MAX_STATES:,} states"
    if states[last].arcs or states[last].pdf_class != NO_PDF:
        return "must end with a state that has neither pdf nor arcs"
    for number, state in enumerate(states[:last]):
        targets = [target for target, _ in state.arcs]
        if not targets or max(targets) > last or len(set(targets)) < len(targets):
            return f"needs arcs from state {number} to states that exist, each once"
        if not all(probability > 0 for _, probability in state.arcs):
            return f"has an arc without a positive probability from state {number}"
        if state.pdf_class == NO_PDF and (last in targets or number in targets):
            return f"leads from the non-emitting state {number} to itself or to the exit"
    if unreached := set(range(1, last + 1)) - {target for state in states for target, _ in state.arcs}:
        return f"has no arc into state {min(unreached)}"
    classes = {each for state in states for each in (state.pdf_class, state.self_loop_class)} - {NO_PDF, None}
    if not classes or classes != set(range(len(classes))):
        return "must number its pdf-classes from 0 without gaps"
    return None
