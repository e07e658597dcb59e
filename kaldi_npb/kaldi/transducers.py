"""HMMs as OpenFst transducers from pdfs to phones, for k2 and kaldi-decoder.

Input labels are Kaldi's pdf ids plus one, and output labels are phone ids. Every arc reads a frame.
"""

import math
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from kaldi_npb.corpus.labels.files import file_stem
from kaldi_npb.files import write_text
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.kaldi.fst import Arc, graph_of, write_fst
from kaldi_npb.kaldi.model.unit_trees import pdfs_by_phone


def write_transducers(exported: AcousticModel, folder: Path, each_unit: bool) -> None:
    """Writes `H.fst`, a loop over all units, or else `unit_fsts/UNIT.fst`; each with a text twin."""
    if each_unit:
        for name in exported.units:
            _write(transducer(exported, [name], loop=False), folder / "unit_fsts" / f"{file_stem(name)}.fst")
    else:
        _write(transducer(exported, exported.units, loop=True), folder / "H.fst")


def transducer(exported: AcousticModel, names: Iterable[str], loop: bool) -> PhoneGraph:
    """One passage through any of these units or, with `loop`, any number. An arc reads its source state."""
    assert exported.kaldi_pdfs is not None
    first_pdfs = dict(zip(exported.units, exported.first_pdfs, strict=False))
    end = 0 if loop else 1
    nodes = end + 1
    arcs: list[Arc] = []
    for name in names:
        unit = exported.units[name]
        rows = np.column_stack([unit.transitions, unit.exit])
        for pdfs, phones in pdfs_by_phone(exported, name).items():
            labels = exported.kaldi_pdfs[first_pdfs[name] + np.array(pdfs)] + 1
            places = [*range(nodes, nodes + unit.states), end]
            for state, target in zip(*np.nonzero(rows), strict=True):
                cost = -math.log(rows[state, target])
                if unit.transitions[:, state].any():  # else it only ever has the first frame
                    arcs.append((places[state], places[target], labels[state], 0, cost))
                if unit.entry[state]:
                    cost -= math.log(unit.entry[state])
                    arcs += [(0, places[target], labels[state], phone, cost) for phone in phones]
            nodes += unit.states
    return graph_of(arcs, {end: 0.0})


def _write(graph: PhoneGraph, path: Path) -> None:
    write_fst(graph, path, sort_by_output=True)
    columns = (graph.sources, graph.targets, graph.phones, graph.words, graph.costs)
    order = np.argsort(graph.sources, kind="stable")
    lines = ["\t".join(map(str, arc)) for arc in zip(*(column[order] for column in columns), strict=True)]
    lines += map(str, np.flatnonzero(np.isfinite(graph.final_costs)))
    write_text(path.with_name(path.name + ".txt"), "\n".join(lines) + "\n")
