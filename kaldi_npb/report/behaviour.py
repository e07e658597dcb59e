"""What a unit's parameters imply: how often its arcs are taken, how long it lasts, who uses its Gaussians."""

import numpy as np

from kaldi_npb.arrays import Floats, normalised
from kaldi_npb.hmm.model import Unit
from kaldi_npb.hmm.tree import Position, Question, Tree


def arc_table(unit: Unit) -> Floats:
    """(states + 2, states + 2) probabilities, with the entry state first and the exit state last."""
    table = np.zeros((unit.states + 2, unit.states + 2))
    table[0, 1:-1], table[1:-1, 1:-1], table[1:-1, -1] = unit.entry, unit.transitions, unit.exit
    return table


def visits(unit: Unit) -> tuple[Floats, Floats]:
    """(states,) twice: the frames that a pass spends in each state on average, and when it spends them."""
    # The slight leak keeps this finite for a state that cannot be left.
    stays = np.linalg.inv(np.eye(unit.states) - unit.transitions * (1 - 1e-9))
    frames = np.maximum(unit.entry @ stays, 0)
    return frames, frames @ stays / np.maximum(frames, 1e-300)


def duration_probabilities(unit: Unit, longest: int) -> Floats:
    """(longest + 1,) the chance that a pass takes each number of frames."""
    places, step = unit.entry[None], unit.transitions
    while len(places) < longest:
        places, step = np.vstack([places, places @ step]), step @ step
    return np.append(0, places[:longest] @ unit.exit)


def gaussian_use(unit: Unit) -> Floats:
    """(states, gaussians) the share of each Gaussian's frames that falls to each state."""
    frames = unit.weights * (unit.occupancy[:, None] + 1e-6)
    if unit.tree is not None:
        frames = normalised(_states_of_pdfs(unit.tree, unit)).T @ frames
    return normalised(frames.T).T


def _states_of_pdfs(tree: Tree, unit: Unit) -> Floats:
    """(pdfs, states) one where some context leads from the state to the pdf."""
    links = np.zeros((unit.pdfs, unit.states))
    pending = [(tree, frozenset(range(unit.states)))]
    while pending:
        node, states = pending.pop()
        if not isinstance(node, Question):
            links[node, list(states)] = 1
        elif node.position == Position.STATE:
            pending += [(node.yes, states & node.values), (node.no, states - node.values)]
        else:
            pending += [(node.yes, states), (node.no, states)]
    return links
