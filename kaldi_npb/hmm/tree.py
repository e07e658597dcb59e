"""Decision trees that choose a unit's pdf from its state and its neighbours."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from kaldi_npb.arrays import Ints


class Position(IntEnum):
    """What a question asks about. Each value is a column of an array of events."""

    LEFT = 0
    CENTRE = 1
    RIGHT = 2
    STATE = 3


@dataclass(frozen=True)
class Question:
    """Is the phone, or the state, at `position` one of `values`? Phone 0 is the utterance's edge."""

    position: Position
    values: frozenset[int]
    yes: Tree
    no: Tree


Tree = Question | int  # a leaf is a row of the unit's `weights`


def look_up(tree: Tree, events: Ints) -> Ints:
    """The leaf of each event. `events` is (events, 4), with columns in the order of `Position`."""
    leaves = np.empty(len(events), np.int32)
    size = int(events.max(initial=0)) + 1
    pending = [(tree, np.arange(len(events)))]
    while pending:
        node, rows = pending.pop()
        if not isinstance(node, Question):
            leaves[rows] = node
        elif len(rows):
            member = np.zeros(size, bool)
            member[[value for value in node.values if value < size]] = True
            yes = member[events[rows, node.position]]
            pending += [(node.yes, rows[yes]), (node.no, rows[~yes])]
    return leaves


def nodes_of(tree: Tree) -> list[Tree]:
    """Every node, each question followed by its yes branch and then its no branch."""
    nodes, pending = [], [tree]
    while pending:
        nodes.append(node := pending.pop())
        if isinstance(node, Question):
            pending += [node.no, node.yes]
    return nodes


def asks_about_neighbours(tree: Tree) -> bool:
    sides = (Position.LEFT, Position.RIGHT)
    return any(isinstance(node, Question) and node.position in sides for node in nodes_of(tree))
