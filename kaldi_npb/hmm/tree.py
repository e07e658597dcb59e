"""Decision trees that choose a unit's pdf from its state and its neighbours."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from kaldi_npb.arrays import Ints

_MOST_STATES = 1000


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


class Forest:
    """Trees as arrays, so that all events take each step down together."""

    def __init__(self, trees: list[Tree]) -> None:
        nodes = list(trees)  # tree i starts at node i, and a question's two branches lie side by side
        branches = []
        for node in nodes:
            branches.append(len(nodes) if isinstance(node, Question) else -1 - node)
            nodes += [node.yes, node.no] if isinstance(node, Question) else []
        questions = {i: node for i, node in enumerate(nodes) if isinstance(node, Question)}
        largest = max((max(node.values, default=0) for node in questions.values()), default=0)
        self._branches = np.array(branches)
        self._positions = np.zeros(len(nodes), int)
        self._says_no = np.ones((len(nodes), largest + 2), bool)
        for i, node in questions.items():
            self._positions[i] = node.position
            self._says_no[i, list(node.values)] = False

    def look_up(self, trees: Ints, events: Ints) -> Ints:
        """The leaf of each event in its tree. `events` is (events, 4), in the order of `Position`."""
        events = np.minimum(events, self._says_no.shape[1] - 1)
        nodes = np.array(trees)
        rows = np.arange(len(events))
        while len(rows := rows[self._branches[nodes[rows]] >= 0]):
            here = nodes[rows]
            nodes[rows] = self._branches[here] + self._says_no[here, events[rows, self._positions[here]]]
        return -1 - self._branches[nodes]


def look_up(tree: Tree, events: Ints) -> Ints:
    return Forest([tree]).look_up(np.zeros(len(events), int), events)


def nodes_of(tree: Tree) -> list[Tree]:
    """Every node, each question followed by its yes branch and then its no branch."""
    nodes, pending = [], [tree]
    while pending:
        nodes.append(node := pending.pop())
        if isinstance(node, Question):
            pending += [node.no, node.yes]
    return nodes


def leaf_states(tree: Tree) -> Ints:
    """(leaves,) a state that each leaf serves. In a tree that was trained here, it serves no other."""
    states, pending = {}, [(tree, frozenset(range(_MOST_STATES)))]
    while pending:
        node, possible = pending.pop()
        if not isinstance(node, Question):
            states[node] = min(possible, default=0)
        elif node.position == Position.STATE:
            pending += [(node.yes, possible & node.values), (node.no, possible - node.values)]
        else:
            pending += [(node.yes, possible), (node.no, possible)]
    return np.array([states[leaf] for leaf in sorted(states)])


def asks_about_neighbours(tree: Tree) -> bool:
    sides = (Position.LEFT, Position.RIGHT)
    return any(isinstance(node, Question) and node.position in sides for node in nodes_of(tree))
