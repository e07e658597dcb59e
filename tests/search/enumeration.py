"""Random graphs and models, and their best paths found by trying every one."""

import math
from functools import cache

import numpy as np
from scipy.special import logsumexp
from scipy.stats import norm

from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.hmm.tree import Position, Question

PHONES = ("<eps>", "SIL", "a", "b")


def random_rows(rng, needed):
    rows = rng.uniform(0.2, 1, needed.shape) * ((rng.random(needed.shape) < 0.5) | needed)
    return rows / rows.sum(axis=-1, keepdims=True)


def random_tree(rng, pdfs, depth=3):
    if not depth:
        return int(rng.integers(pdfs))
    position = Position(rng.choice([Position.LEFT, Position.RIGHT, Position.STATE]))
    values = frozenset(np.flatnonzero(rng.random(len(PHONES)) < 0.5).tolist())
    return Question(position, values, random_tree(rng, pdfs, depth - 1), random_tree(rng, pdfs, depth - 1))


def random_unit(rng, trees):
    states = int(rng.integers(1, 4))
    pdfs = 4 if trees else states
    onward = random_rows(rng, np.eye(states, states + 1, 1, dtype=bool))
    entry = random_rows(rng, np.arange(states) == 0)
    weights = random_rows(rng, np.eye(pdfs, pdfs + 1, dtype=bool))
    pool = Gaussians(rng.normal(0, 3, (pdfs + 1, 2)), rng.uniform(0.3, 1, (pdfs + 1, 2)))
    tree = random_tree(rng, pdfs) if trees else None
    return Unit(entry, onward[:, :-1], onward[:, -1], weights, pool, rng.uniform(1, 9, pdfs), tree)


def random_model(rng, trees=False, phones=PHONES):
    units = {name: random_unit(rng, trees) for name in phones[1:]}
    served = {name: (phones.index(name),) for name in units}
    return AcousticModel(units, phones, served, Pipeline(2, delta_order=0, normalise_means=False))


def random_graph(rng, nodes=4, arcs=7):
    """It has cycles, and arcs without phones that only lead forward."""
    sources = np.r_[np.arange(nodes - 1), rng.integers(nodes, size=arcs - nodes + 1)]
    targets = np.r_[np.arange(1, nodes), rng.integers(nodes, size=arcs - nodes + 1)]
    phones = rng.integers(1, len(PHONES), arcs) * ((targets <= sources) | (rng.random(arcs) < 0.6))
    phones[0] = max(phones[0], 1)
    final_costs = np.where(
        (rng.random(nodes) < 0.3) | (np.arange(nodes) == nodes - 1), rng.random(nodes), np.inf
    )
    return PhoneGraph(sources, targets, phones, rng.integers(0, 4, arcs), rng.random(arcs), final_costs)


def walks(graph, root, most):
    """Each list of arcs from `root` to a final node that reads at most `most` phones, and its cost."""
    if np.isfinite(graph.final_costs[root]):
        yield [], float(graph.final_costs[root])
    for arc in np.flatnonzero(graph.sources == root):
        if (left := most - bool(graph.phones[arc])) >= 0:
            for rest, cost in walks(graph, graph.targets[arc], left):
                yield [arc, *rest], cost + graph.costs[arc]


def contexts_of(phones):
    return list(zip([0, *phones], phones, [*phones[1:], 0], strict=False))


def row_of(unit, event):
    node = event[Position.STATE] if unit.tree is None else unit.tree
    while isinstance(node, Question):
        node = node.yes if event[node.position] in node.values else node.no
    return node


def row_scores(unit, frames):
    """(frames, pdfs)"""
    scores = norm.logpdf(frames[:, None], unit.gaussians.means, np.sqrt(unit.gaussians.variances)).sum(axis=2)
    return logsumexp(scores[:, None], b=unit.weights, axis=2)


def transition_cost(unit, state, target):
    """Kaldi's, at a self-loop scale of 0.1. The target after the last state is the exit."""
    loop, chance = unit.transitions[state, state], np.r_[unit.transitions[state], unit.exit[state]][target]
    if not chance:
        return math.inf
    return (
        -0.1 * math.log(loop)
        if target == state
        else -math.log(chance / (1 - loop)) - 0.1 * math.log(1 - loop)
    )


def best_states(model, contexts, frames, scale):
    """The least cost of passing through phones with these neighbours, and each frame's (place, state)."""
    units = [model.units[model.phones[phone]] for _, phone, _ in contexts]
    scores = [row_scores(unit, frames) for unit in set(units)]
    scores = dict(zip(set(units), scores, strict=True))

    def enter(place, time):
        if place == len(units) or time == len(frames):
            return (0.0 if (place, time) == (len(units), len(frames)) else math.inf), ()
        entry = units[place].entry
        return min(plus(-math.log(entry[state]), stay(place, state, time)) for state in np.flatnonzero(entry))

    @cache
    def stay(place, state, time):
        if time == len(frames):
            return math.inf, ()
        unit = units[place]
        onward = [*(stay(place, to, time + 1) for to in range(unit.states)), enter(place + 1, time + 1)]
        cost, rest = min(plus(transition_cost(unit, state, to), way) for to, way in enumerate(onward))
        return cost - scale * scores[unit][time, row_of(unit, (*contexts[place], state))], (
            (place, state),
            *rest,
        )

    def plus(cost, way):
        return cost + way[0], way[1]

    return enter(0, 0)
