"""Places a unit's states so that time runs to the right and parallel paths lie in rows.

Nodes are numbered as in `arc_table`: the entry, the states, then the exit.
"""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Bools, Floats, Ints
from kaldi_npb.hmm.model import Unit
from kaldi_npb.report.behaviour import arc_table, visits

_ARCS_PER_STATE = 3  # more would hide each other


class Layout(NamedTuple):
    columns: Floats  # (nodes,) two nodes of a row are at least 1 apart
    rows: Ints  # (nodes,) from 0 at the top
    flows: Floats  # (nodes, nodes) how often a pass takes each arc
    drawn: Bools  # (nodes, nodes) without self-loops


def lay_out(unit: Unit) -> Layout:
    frames, times = visits(unit)
    table = arc_table(unit)
    flows = table * np.concatenate([[1], frames, [0]])[:, None]
    drawn = _busiest((table > 0) & ~np.eye(len(table), dtype=bool), flows)
    by_time = np.concatenate([[0], 1 + np.argsort(times, kind="stable"), [unit.states + 1]])
    order = min(np.arange(len(table)), by_time, key=lambda o: np.tril(flows[np.ix_(o, o)], -1).sum())
    onward = np.triu(((flows + 1e-12) * drawn)[np.ix_(order, order)], 1)
    columns = _columns(onward > 0)
    places = np.argsort(order)
    return Layout(columns[places], _rows(onward, columns)[places], flows, drawn)


def _busiest(arcs: Bools, flows: Floats) -> Bools:
    """The arcs most often taken, and for every state its main way in and its main way out."""
    strengths = np.where(arcs, flows, -1)
    kept = np.zeros(arcs.shape, bool)
    kept.flat[np.argsort(-strengths, axis=None, kind="stable")[: _ARCS_PER_STATE * len(arcs)]] = True
    nodes = np.arange(len(arcs))
    kept[nodes, strengths.argmax(axis=1)] = kept[strengths.argmax(axis=0), nodes] = True
    return kept & arcs


def _columns(onward: Bools) -> Floats:
    """Each node's place along the longest path through it, stretched to the width of the whole graph."""
    before, after = _depths(onward), _depths(onward[::-1, ::-1].T)[::-1]
    return before[-1] * before / (before + after)


def _depths(onward: Bools) -> Ints:
    depths = np.zeros(len(onward), int)
    for node in range(1, len(onward) - 1):
        depths[node] = 1 + depths[onward[:, node]].max(initial=0)
    depths[-1] = 1 + depths.max()
    return depths


def _rows(onward: Floats, columns: Floats) -> Ints:
    """The busiest path takes the middle row. Each further run of states takes the nearest row with room."""
    rows, waiting = np.zeros(len(onward), int), np.ones(len(onward), bool)
    waiting[[0, -1]] = False
    traffic = onward.sum(axis=0) + 1e-13
    spans: dict[int, list[tuple[float, float]]] = {}
    while waiting.any():
        lane = [int((traffic * waiting).argmax())]
        while waiting[node := int(onward[lane[-1]].argmax())]:
            lane.append(node)
        while waiting[node := int(onward[:, lane[0]].argmax())]:
            lane.insert(0, node)
        start, end, row = columns[lane[0]] - 0.99, columns[lane[-1]] + 0.99, 0
        while any(start < last and first < end for first, last in spans.get(row, [])):
            row = -row if row > 0 else 1 - row
        spans.setdefault(row, []).append((columns[lane[0]], columns[lane[-1]]))
        rows[lane], waiting[lane] = row, False
    return rows - rows.min()
