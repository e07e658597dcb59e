"""The known models of the two papers' synthetic studies, built from their prose."""

import numpy as np
from numpy.random import Generator
from scipy.optimize import linear_sum_assignment

from kaldi_npb.arrays import Floats, Ints, normalised, starts_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.hmm.model import Gaussians, Unit


def four_states(stay: float) -> Unit:
    """Harati and Picone, section V-A: left to right with skips, and up to three Gaussians a state.

    `stay` is each state's self-loop. Some Gaussians serve two states.
    """
    onward = np.array([[0, 0.7, 0.3, 0, 0], [0, 0, 0.7, 0.3, 0], [0, 0, 0, 1, 0], [0, 0, 0, 0, 1]])
    arcs = stay * np.eye(4, 5) + (1 - stay) * onward
    means = np.array([[0, 0], [0, 5], [5, 5], [10, 5], [10, 0], [10, -5], [5, -5]], float)
    weights = np.array(
        [
            [0.6, 0.4, 0, 0, 0, 0, 0],
            [0, 0.2, 0.5, 0.3, 0, 0, 0],
            [0, 0, 0, 0.2, 0.5, 0.3, 0],
            [0, 0, 0, 0, 0, 0.3, 0.7],
        ]
    )
    return Unit(
        np.eye(4)[0], arcs[:, :4], arcs[:, 4], weights, Gaussians(means, np.ones((7, 2))), np.zeros(4)
    )


def five_states() -> Unit:
    """Ding and Ou, section 4.1: two words of two states each, and silence, in a loop."""
    links = np.zeros((5, 5))
    links[0, 1] = links[2, 3] = 1
    links[np.ix_([1, 3, 4], [0, 2, 4])] = 1
    return _endless(links, 3 * np.array([[-1, 1], [1, 1], [-1, -1], [1, -1], [0, 0]]), spread=0.7)


def nineteen_states() -> Unit:
    """Ding and Ou, section 4.2: cross-word triphones of two states for c1v1, c1v2 and c2v1, and silence.

    The paper's figure has 19 states and its prose does not say which contexts are tied. Here a phone's
    first state depends on the phone before it, and its second on the phone after it.
    """
    follows = {"c1": ["v1", "v2"], "c2": ["v1"], "v1": ["c1", "c2", "sil"], "v2": ["c1", "c2", "sil"]}
    follows["sil"] = ["c1", "c2"]
    pairs = [(left, right) for left, rights in follows.items() for right in rights]
    firsts = [("first", right, left) for left, right in pairs if right != "sil"]
    seconds = [("second", left, right) for left, right in pairs if left != "sil"]
    states = [*firsts, *seconds, ("second", "sil", "")]

    def leads(source: tuple[str, str, str], target: tuple[str, str, str]) -> bool:
        if source[0] == "first":
            return target[:2] == ("second", source[1])
        if source[1] == "sil":
            return target[0] == "first" and target[2] == "sil"
        return target == ("first", source[2], source[1]) or source[2] == target[1] == "sil"

    links = np.array([[leads(source, target) for target in states] for source in states], float)
    return _endless(links, 3 * (np.column_stack(np.divmod(np.arange(len(states)), 5)) - [1.5, 2]), spread=0.6)


def _endless(links: Floats, means: Floats, spread: float) -> Unit:
    """One Gaussian a state, and no exit."""
    states, identity = len(links), np.eye(len(links))
    transitions = 0.6 * identity + 0.4 * normalised(links * (1 - identity))
    gaussians = Gaussians(means.astype(float), np.full(means.shape, spread**2))
    return Unit(identity[-1], transitions, np.zeros(states), identity, gaussians, np.zeros(states))


def draw(source: Unit, sequences: int, rng: Generator, longest: int = 10**6) -> tuple[Segments, Ints]:
    """Sequences that end at the exit or after `longest` frames, and each frame's true state."""
    onward, paths = np.column_stack([source.transitions, source.exit]).cumsum(axis=1), []
    for _ in range(sequences):
        path, state = [], rng.choice(source.states, p=source.entry)
        while state < source.states and len(path) < longest:
            path.append(state)
            state = np.searchsorted(onward[state], rng.random() * onward[state, -1], side="right")
        paths.append(path)
    states = np.concatenate(paths)
    chosen = (source.weights.cumsum(axis=1)[states, :-1] <= rng.random((len(states), 1))).sum(axis=1)
    pool = source.gaussians.take(chosen)
    frames = rng.normal(pool.means, np.sqrt(pool.variances)).astype(np.float32)
    return Segments(frames, starts_of([len(path) for path in paths]), np.zeros(sequences, int)), states


def in_order_of(unit: Unit, source: Unit) -> Ints:
    """The states of `unit`: first those whose means best match the source's, in its order, then the rest."""
    true, found = (each.weights @ each.gaussians.means for each in (source, unit))
    matched = linear_sum_assignment(np.linalg.norm(true[:, None] - found, axis=2))[1]
    return np.append(matched, np.setdiff1d(np.arange(unit.states), matched))


def has_structure_of(unit: Unit, source: Unit) -> bool:
    """The same states and arcs, entries included. Exits count only if the source has any."""
    if unit.states != source.states:
        return False
    order = in_order_of(unit, source)
    pairs = [(unit.entry[order], source.entry), (unit.transitions[np.ix_(order, order)], source.transitions)]
    pairs += [(unit.exit[order], source.exit)] if source.exit.any() else []
    return all(np.array_equal(found > 0, true > 0) for found, true in pairs)
