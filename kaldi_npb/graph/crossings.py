"""Puts a model's crossings into a graph, by letting junctions remember the state that a path last left.

Most of a state's crossings into a unit are one multiple of that unit's `entry`. They share one arc to the
unit's inlet, as the unseen n-grams of a language model share its back-off arc. The rest get their own arcs.
"""

from typing import NamedTuple

import numpy as np
import scipy

from kaldi_npb.arrays import Bools, Floats, Ints, spread, starts_of
from kaldi_npb.errors import log
from kaldi_npb.graph.states import Expansion
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.kernels.search import StateGraph

MAX_ARCS = 20_000_000  # that crossings may add to a graph: about 2 GB while it is built
_ROUNDING = 1e-4  # a part of a crossing that is too small for an arc


class Crossed(NamedTuple):
    graph: StateGraph  # its first nodes are the expansion's; it traces the arcs that write a word
    words: Ints  # (arcs,) the word that an arc writes, or 0
    origins: Ints  # (nodes,) the expansion's node of which each is a copy


class _Arcs(NamedTuple):
    sources: Ints
    targets: Ints
    costs: Floats
    words: Ints


def with_crossings(expansion: Expansion, model: AcousticModel, summed: bool = False) -> Crossed:
    """Takes the expansion of a network from `share_arcs`, where each HMM has an inlet of its own.

    With `summed`, the two routes into a state add up to its crossing. Otherwise the better one equals it.
    """
    graph, words = expansion.graph, expansion.words
    plain = Crossed(graph._replace(traced=words > 0), words, np.arange(len(graph.pdfs)))
    if model.crossings is None:
        return plain
    sources, emits = spread(np.diff(graph.first))[0], graph.pdfs >= 0
    entering = np.flatnonzero(~emits[sources] & emits[graph.targets])
    leaving = np.flatnonzero(emits[sources] & ~emits[graph.targets])
    entrances = np.full(len(emits), -1)  # for each inlet, one of its arcs
    entrances[sources[entering]] = entering

    # A copy of a junction is known by its key: junction * states + the state last left.
    states = model.first_states[expansion.units] + expansion.states
    exits = graph.targets[leaving].astype(np.int64) * model.states + states[sources[leaving]]
    keys = _remembering(graph, entrances >= 0, exits, model.states)
    junctions, lasts = np.divmod(keys, model.states)
    back_offs, own = _split_crossings(model)
    fan = 1 + own.nnz / (len(model.units) * len(np.unique(lasts)))
    if np.diff(graph.first)[junctions].sum() * fan > MAX_ARCS:
        log.warning("The graph is too large for the model's crossings, so their average is used.")
        return plain

    def copy_of(wanted: Ints) -> Ints:
        return len(emits) + np.searchsorted(keys, wanted)

    kept = _Arcs(sources, graph.targets.copy(), graph.costs, words)
    kept.targets[leaving] = copy_of(exits)
    copies, arcs = _arcs_from(graph.first, junctions)
    lasts, targets = lasts[copies], graph.targets[arcs].astype(np.int64)
    copied = _Arcs(len(emits) + copies, targets, graph.costs[arcs], words[arcs])
    ends = entrances[targets] >= 0
    passing = _take(copied._replace(targets=copy_of(targets * model.states + lasts)), ~ends)

    into, lasts = _take(copied, ends), lasts[ends]
    entrance = entrances[into.targets]
    firsts = graph.targets[entrance] - expansion.states[graph.targets[entrance]]
    units = expansion.units[firsts]
    shares = back_offs[lasts, units]
    shared = _take(into._replace(costs=into.costs - np.log(shares + (shares == 0))), shares > 0)
    ways, cells = _arcs_from(own.indptr, lasts * len(model.units) + units)
    within = own.indices[cells]
    crossings = model.crossings[lasts[ways], model.first_states[units[ways]] + within]
    costs = into.costs[ways] - np.log(own.data[cells] if summed else crossings)
    direct = _Arcs(into.sources[ways], firsts[ways] + within, costs, (into.words + words[entrance])[ways])
    return _assembled(graph, [kept, passing, shared, direct], np.append(plain.origins, junctions))


def _remembering(graph: StateGraph, inlets: Bools, exits: Ints, states: int) -> Ints:
    """The sorted keys of all the copies that lie between `exits` and the next inlets."""
    keys = fresh = np.unique(exits)
    while len(fresh):
        copies, arcs = _arcs_from(graph.first, fresh // states)
        targets = graph.targets[arcs].astype(np.int64)
        fresh = np.setdiff1d((targets * states + fresh[copies] % states)[~inlets[targets]], keys)
        keys = np.union1d(keys, fresh)
    return keys


def _split_crossings(model: AcousticModel) -> tuple[Floats, "scipy.sparse.csr_array"]:
    """(states, units) the multiple of `entry` that the crossings contain, and what is left of them.

    What is left has a row for each state and unit, and a column for each state within that unit.
    """
    assert model.crossings is not None
    back_offs, cells = np.empty((model.states, len(model.units))), []
    for place, (unit, first) in enumerate(zip(model.units.values(), model.first_states, strict=False)):
        block, entered = model.crossings[:, first : first + unit.states], unit.entry > 0
        back_offs[:, place] = (block[:, entered] / unit.entry[entered]).min(axis=1)
        left = block - back_offs[:, [place]] * unit.entry
        lasts, states = np.nonzero(left > _ROUNDING * block)
        cells.append((left[lasts, states], lasts * len(model.units) + place, states))
    values, rows, columns = map(np.concatenate, zip(*cells, strict=True))
    return back_offs, scipy.sparse.csr_array((values, (rows, columns)), shape=(back_offs.size, model.states))


def _arcs_from(first: Ints, nodes: Ints) -> tuple[Ints, Ints]:
    """For all the arcs of these nodes: the place in `nodes` of each one's source, and its number."""
    places, steps = spread(first[nodes + 1] - first[nodes])
    return places, first[nodes][places] + steps


def _take(arcs: _Arcs, index: Ints | Bools) -> _Arcs:
    return _Arcs._make(column[index] for column in arcs)


def _assembled(old: StateGraph, parts: list[_Arcs], origins: Ints) -> Crossed:
    arcs = _Arcs._make(map(np.concatenate, zip(*parts, strict=True)))
    arcs = _take(arcs, np.argsort(arcs.sources, kind="stable"))
    graph = StateGraph(
        pdfs=old.pdfs[origins],
        first=starts_of(np.bincount(arcs.sources, minlength=len(origins))).astype(np.int32),
        targets=arcs.targets.astype(np.int32),
        costs=arcs.costs.astype(np.float32),
        traced=arcs.words > 0,
        final_costs=old.final_costs[origins],
    )
    return Crossed(graph, arcs.words, origins)
