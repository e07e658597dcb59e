"""OpenFst's binary files, as `PhoneGraph`s: `phones` are the input labels and `words` the output labels.

OpenFst's own reader trusts a file's sizes and ends the process on some faults, so users' files come in here.
"""

import math
import struct
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.errors import InputError
from kaldi_npb.files import write_bytes
from kaldi_npb.hmm.network import PhoneGraph

Arc = tuple[int, int, int, int, float]  # source, target, input label, output label, cost

_MAGIC, _SYMBOLS_MAGIC = 2125659606, 2125658996
_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS, _ALIGNED = 1, 2, 4
_EXPANDED_AND_MUTABLE, _INPUT_SORTED, _OUTPUT_SORTED = 0x3, 0x10000000, 0x40000000
_ARC = np.dtype([("input", "<i4"), ("output", "<i4"), ("cost", "<f4"), ("target", "<i4")])
_VECTOR_STATE = np.dtype([("final", "<f4"), ("arcs", "<i8")])
_CONST_STATE = np.dtype([("final", "<f4"), ("first", "<u4"), ("arcs", "<u4"), ("epsilons", "<u4", 2)])


def graph_of(arcs: Iterable[Arc], final_costs: Mapping[int, float]) -> PhoneGraph:
    table = np.array(list(arcs), np.float64).reshape(-1, 5)
    sources, targets, inputs, outputs = table[:, :4].T.astype(np.int32, order="C")
    finals = np.full(max(int(table[:, :2].max(initial=0)), *final_costs) + 1, np.inf, np.float32)
    finals[list(final_costs)] = list(final_costs.values())
    return PhoneGraph(sources, targets, inputs, outputs, table[:, 4].astype(np.float32), finals)


def write_fst(graph: PhoneGraph, path: Path, sort_by_output: bool = False) -> None:
    """Writes a vector FST with each state's arcs sorted by input label, or else by output label."""
    order = np.lexsort((graph.words if sort_by_output else graph.phones, graph.sources))
    arcs = np.empty(len(order), _ARC)
    columns = (graph.phones, graph.words, graph.costs, graph.targets)
    for name, column in zip(("input", "output", "cost", "target"), columns, strict=True):
        arcs[name] = column[order]
    states = np.empty(len(graph.final_costs), _VECTOR_STATE)
    states["final"] = graph.final_costs
    states["arcs"] = np.bincount(graph.sources, minlength=len(states))
    # Each state's three words come just before its arcs' four words each.
    starts = 4 * (np.cumsum(states["arcs"]) - states["arcs"])
    body = np.insert(arcs.view("<u4"), np.repeat(starts, 3), states.view("<u4"))
    properties = _EXPANDED_AND_MUTABLE | (_OUTPUT_SORTED if sort_by_output else _INPUT_SORTED)
    header = struct.pack(
        "<ii6si8siiQqqq", _MAGIC, 6, b"vector", 8, b"standard", 2, 0, properties, 0, len(states), 0
    )
    write_bytes(path, header + body.tobytes())


def read_fst(path: Path) -> PhoneGraph:
    """Reads a vector or const FST, and renumbers its start state to 0."""
    try:
        start, finals, counts, arcs = _Parser(path.read_bytes()).parse()
        if not 0 <= start < len(finals):
            raise ValueError("it is empty")
        if ((arcs["target"] < 0) | (arcs["target"] >= len(finals))).any():
            raise ValueError("an arc leads to no state")
        if (arcs["input"] < 0).any() or (arcs["output"] < 0).any():
            raise ValueError("a label is negative")
        if not ((arcs["cost"] > -math.inf).all() and (finals > -math.inf).all()):
            raise ValueError("a weight is not a number")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}.\nMake the lang directory again.") from None
    except (ValueError, struct.error, OverflowError) as error:
        cause = error if type(error) is ValueError else "it ends early"
        raise InputError(
            f"{path}: is not a usable binary FST: {cause}.\nMake it again, with fstcompile if it is text."
        ) from None
    numbers = np.arange(len(finals), dtype=np.int32)
    numbers[[0, start]] = start, 0
    usable = np.isfinite(arcs["cost"])
    sources, arcs = np.repeat(numbers, counts)[usable], arcs[usable]
    inputs, outputs, costs = (arcs[name].copy() for name in ("input", "output", "cost"))
    return PhoneGraph(sources, numbers[arcs["target"]], inputs, outputs, costs, finals[numbers])


class _Parser:
    def __init__(self, content: bytes) -> None:
        self.content, self.position = content, 0

    def parse(self) -> tuple[int, Floats, Ints, np.ndarray]:
        """The start state, each state's final cost and number of arcs, and the arcs."""
        if self.unpack("<i") != (_MAGIC,):
            raise ValueError("it lacks OpenFst's header")
        kind, arc_kind = self.string(), self.string()
        version, flags, _, start, states, arcs = self.unpack("<iiQqqq")
        if kind not in (b"vector", b"const") or arc_kind != b"standard":
            raise ValueError("only vector and const FSTs with standard arcs are read")
        for flag in (_HAS_INPUT_SYMBOLS, _HAS_OUTPUT_SYMBOLS):
            if flags & flag:
                self.skip_symbols()
        if kind == b"const":
            return start, *self.const_body(states, arcs, aligned=version == 1 or bool(flags & _ALIGNED))
        return start, *self.vector_body(states)

    def vector_body(self, states: int) -> tuple[Floats, Ints, np.ndarray]:
        finals: list[float] = []
        counts, blocks = [], []
        # An FST that was written to a pipe may not know its size.
        while len(finals) < states or (states == -1 and self.position < len(self.content)):
            final, count = self.unpack("<fq")
            finals.append(final)
            counts.append(count)
            blocks.append(self.take(count * _ARC.itemsize))
        return np.array(finals, np.float32), np.array(counts, np.int64), np.frombuffer(b"".join(blocks), _ARC)

    def const_body(self, states: int, arcs: int, aligned: bool) -> tuple[Floats, Ints, np.ndarray]:
        tables = []
        for count, dtype in ((states, _CONST_STATE), (arcs, _ARC)):
            self.take(-self.position % 16 if aligned else 0)
            tables.append(np.frombuffer(self.take(count * dtype.itemsize), dtype))
        counts = tables[0]["arcs"].astype(np.int64)
        if counts.sum() != arcs:
            raise ValueError("its counts of arcs disagree")
        return tables[0]["final"], counts, tables[1]

    def skip_symbols(self) -> None:
        if self.unpack("<i") != (_SYMBOLS_MAGIC,):
            raise ValueError("its symbol table is damaged")
        self.string()
        for _ in range(self.unpack("<qq")[1]):
            self.string()
            self.take(8)

    def unpack(self, layout: str) -> tuple:
        return struct.unpack(layout, self.take(struct.calcsize(layout)))

    def string(self) -> bytes:
        return self.take(self.unpack("<i")[0])

    def take(self, size: int) -> bytes:
        if not 0 <= size <= len(self.content) - self.position:
            raise ValueError("it ends early")
        self.position += size
        return self.content[self.position - size : self.position]
