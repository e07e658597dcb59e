"""Gives each arc of a phone graph its left and right neighbours."""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Ints, spread, starts_of
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.scoring import pdfs_of


class Network(NamedTuple):
    """A phone graph with several start nodes, whose arcs know their neighbours if they need to."""

    graph: PhoneGraph
    roots: Ints
    neighbours: Ints  # (arcs, 2) the phones to the left and right; zeros for a model without context


def without_context(graph: PhoneGraph, roots: Ints) -> Network:
    return Network(graph, roots, np.zeros((len(graph.phones), 2), np.int64))


class _PhoneSets:
    """For each node, the phones that can come next to it on one side."""

    def __init__(self, graph: PhoneGraph, near: Ints, far: Ints, edges: Ints) -> None:
        """Arcs lend their phone to their `near` end. Empty arcs pass on the set of their `far` end."""
        self._size = size = int(graph.phones.max(initial=0)) + 1
        nodes, empty = len(graph.final_costs), graph.phones == 0
        near, far = near.astype(np.int64), far.astype(np.int64)
        keys = np.unique(np.concatenate([near[~empty] * size + graph.phones[~empty], edges * size]))
        while True:
            self._keys, self.phones = keys, keys % size
            self.first = np.searchsorted(keys, np.arange(nodes + 1) * size)
            self.counts = np.diff(self.first)
            arcs, places = spread(self.counts[far[empty]])
            passed = near[empty][arcs] * size + self.phones[self.first[far[empty]][arcs] + places]
            keys = np.union1d(keys, passed)
            if len(keys) == len(self._keys):
                break

    def place(self, nodes: Ints, phones: Ints) -> Ints:
        return np.searchsorted(self._keys, nodes.astype(np.int64) * self._size + phones) - self.first[nodes]


def with_context(graph: PhoneGraph, roots: Ints) -> Network:
    """Makes a node for each node, phone before it and phone after it."""
    finals = np.flatnonzero(np.isfinite(graph.final_costs))
    before = _PhoneSets(graph, graph.targets, graph.sources, roots.astype(np.int64))
    after = _PhoneSets(graph, graph.sources, graph.targets, finals)
    first = len(roots) + starts_of(before.counts * after.counts)

    def node(old: Ints, left: Ints, right: Ints) -> Ints:
        return first[old] + before.place(old, left) * after.counts[old] + after.place(old, right)

    arcs, places = spread(before.counts[graph.sources] * after.counts[graph.targets])
    sources, targets, phones = graph.sources[arcs], graph.targets[arcs], graph.phones[arcs]
    lefts = before.phones[before.first[sources] + places // after.counts[targets]]
    rights = after.phones[after.first[targets] + places % after.counts[targets]]
    starts, places = spread(after.counts[roots])
    nothing = np.zeros(len(starts), np.int64)
    openings = node(roots[starts], nothing, after.phones[after.first[roots[starts]] + places])

    ends, places = spread(before.counts[finals])
    last_phones = before.phones[before.first[finals[ends]] + places]
    final_costs = np.full(first[-1], np.inf)
    final_costs[node(finals[ends], last_phones, 0 * ends)] = graph.final_costs[finals[ends]]
    expanded = PhoneGraph(
        sources=np.concatenate([node(sources, lefts, np.where(phones, phones, rights)), starts]),
        targets=np.concatenate([node(targets, np.where(phones, phones, lefts), rights), openings]),
        phones=np.concatenate([phones, nothing]),
        words=np.concatenate([graph.words[arcs], nothing]),
        costs=np.concatenate([graph.costs[arcs], nothing]),
        final_costs=final_costs,
    )
    neighbours = np.column_stack([np.concatenate([side, nothing]) for side in (lefts, rights)])
    return Network(expanded, np.arange(len(roots)), neighbours)


def network_for(model: AcousticModel, graph: PhoneGraph, roots: Ints) -> Network:
    return with_context(graph, roots) if model.uses_context else without_context(graph, roots)


def arc_pdfs(network: Network, model: AcousticModel) -> tuple[Ints, Ints]:
    """The number of states on each arc, and the pdfs of those states, arc after arc."""
    phones = network.graph.phones
    sizes = np.diff(model.first_states)[model.unit_of_phone[phones]] * (phones > 0)
    arcs, states = spread(sizes)
    events = np.column_stack([network.neighbours[arcs, 0], phones[arcs], network.neighbours[arcs, 1], states])
    return sizes, pdfs_of(model, events)


def share_arcs(network: Network, model: AcousticModel) -> Network:
    """Keeps one copy of the HMMs that have the same pdfs and lead to the same nodes, as tied contexts do."""
    graph = network.graph
    sizes, pdfs = arc_pdfs(network, model)
    spoken = np.flatnonzero(sizes)
    rows = np.zeros((len(sizes), sizes.max()), np.int64)
    rows[spread(sizes)] = pdfs + 1
    hmms = _classes(*rows[spoken].T, graph.phones[spoken], graph.words[spoken])
    # A fan is the arcs that leave one node through one HMM. Fans with equal ends are one HMM.
    fans = _classes(graph.sources[spoken], hmms, graph.costs[spoken])
    marks = np.random.default_rng(0).integers(2**63, size=len(graph.final_costs), dtype=np.uint64)
    ends = np.zeros(fans.max() + 1, np.uint64)
    np.add.at(ends, fans, marks[graph.targets[spoken]])
    copies = _classes(hmms, ends[fans])

    inlets = len(graph.final_costs) + 2 * copies
    into, through = _one_of_each(fans), _one_of_each(copies)
    out = _one_of_each(_classes(copies, graph.targets[spoken]))
    empty = np.flatnonzero(sizes == 0)

    def column(values: Ints, *parts: Ints) -> Ints:
        return np.concatenate([values[empty], *parts])

    def only_through(values: Ints) -> Ints:
        return column(values, 0 * values[spoken[into]], values[spoken[through]], 0 * values[spoken[out]])

    shared = PhoneGraph(
        sources=column(graph.sources, graph.sources[spoken[into]], inlets[through], inlets[out] + 1),
        targets=column(graph.targets, inlets[into], inlets[through] + 1, graph.targets[spoken[out]]),
        phones=only_through(graph.phones),
        words=only_through(graph.words),
        costs=np.concatenate([graph.costs[empty], graph.costs[spoken[into]], 0 * through, 0 * out]),
        final_costs=np.concatenate([graph.final_costs, np.full(2 * len(through), np.inf)]),
    )
    return Network(shared, network.roots, only_through(network.neighbours))


def _classes(*columns: np.ndarray) -> Ints:
    """Numbers the distinct rows."""
    order = np.lexsort(columns)
    new = np.any([column[order][1:] != column[order][:-1] for column in columns], axis=0)
    classes = np.empty(len(order), np.int64)
    classes[order] = starts_of(new)
    return classes


def _one_of_each(classes: Ints) -> Ints:
    return np.unique(classes, return_index=True)[1]
