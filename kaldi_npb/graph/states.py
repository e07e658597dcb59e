"""Puts each phone's HMM on its arc, with the weights that Kaldi's graphs give to transitions."""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints, spread, starts_of
from kaldi_npb.graph.context import Network, arc_pdfs
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.hmm.scoring import once_each
from kaldi_npb.kernels.search import StateGraph

SELF_LOOP_SCALE = 0.1  # mkgraph.sh's and align_si.sh's; choices among forward arcs count in full
_OUTSIDE = -1  # as a source, a unit's entry state; as a target, its exit state


class Expansion(NamedTuple):
    graph: StateGraph  # its first nodes are the network's; it traces each arc that changes state
    roots: Ints
    states: Ints  # (nodes,) each node's state within its unit, or -1
    units: Ints  # (nodes,) each node's place in the model's units, or -1
    phones: Ints  # (arcs,) the phone that an arc enters, or 0
    words: Ints  # (arcs,) the word that an arc writes, or 0


def expand_states(network: Network, model: AcousticModel, free_entry: bool = False) -> Expansion:
    """With `free_entry` a unit's entry probabilities count for nothing, as in Kaldi's alignment."""
    graph = network.graph
    junctions = len(graph.final_costs)
    sizes, pdfs = arc_pdfs(network, model)
    owners, states = spread(sizes)
    first_node = junctions + starts_of(sizes)
    units = np.where(graph.phones > 0, model.unit_of_phone[graph.phones], len(model.units))

    first, inner_sources, inner_targets, inner_costs = _templates(model)
    arcs, places = spread(np.diff(first)[units])
    inner = first[units[arcs]] + places
    enters, leaves = inner_sources[inner] == _OUTSIDE, inner_targets[inner] == _OUTSIDE
    sources = np.where(enters, graph.sources[arcs], first_node[arcs] + inner_sources[inner])
    targets = np.where(leaves, graph.targets[arcs], first_node[arcs] + inner_targets[inner])
    costs = np.where(enters & free_entry, 0, inner_costs[inner]) + np.where(enters, graph.costs[arcs], 0)

    order = np.argsort(sources, kind="stable")
    none = np.full(junctions, -1)
    state_graph = StateGraph(
        pdfs=np.concatenate([none, pdfs]).astype(np.int32),
        first=starts_of(np.bincount(sources, minlength=first_node[-1])).astype(np.int32),
        targets=targets[order].astype(np.int32),
        costs=costs[order].astype(np.float32),
        traced=(~leaves & (sources != targets))[order],
        final_costs=np.concatenate([graph.final_costs, np.full(len(pdfs), np.inf)]).astype(np.float32),
    )
    return Expansion(
        state_graph,
        network.roots,
        states=np.concatenate([none, states]),
        units=np.concatenate([none, units[owners]]),
        phones=(graph.phones[arcs] * enters)[order],
        words=(graph.words[arcs] * enters)[order],
    )


@once_each
def _templates(model: AcousticModel) -> tuple[Ints, Ints, Ints, Floats]:
    """The arcs of each unit, and last the one arc of no unit: first arcs, sources, targets and costs."""
    parts = [_arcs_of(unit) for unit in model.units.values()]
    parts.append((np.array([_OUTSIDE]), np.array([_OUTSIDE]), np.zeros(1)))
    sources, targets, costs = (np.concatenate(column) for column in zip(*parts, strict=True))
    return starts_of([len(part[0]) for part in parts]), sources, targets, costs


def _arcs_of(unit: Unit) -> tuple[Ints, Ints, Floats]:
    table = np.block([[np.zeros((1, 1)), unit.entry[None]], [unit.exit[:, None], unit.transitions]])
    sources, targets = np.nonzero(table)
    log_weights = np.log(table[sources, targets])
    log_leaving = np.log(np.maximum(1 - np.diag(table), 1e-10))[sources]
    forward = log_weights - (1 - SELF_LOOP_SCALE) * log_leaving
    return sources - 1, targets - 1, -np.where(sources == targets, SELF_LOOP_SCALE * log_weights, forward)
