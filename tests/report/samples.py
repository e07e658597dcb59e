"""Units of every shape that the methods give, and experiment directories made of them."""

import json

import numpy as np

from kaldi_npb.arrays import normalised
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.hmm.pipeline import Pipeline
from kaldi_npb.hmm.store import save_model
from kaldi_npb.hmm.tree import Position, Question

HOSTILE = "<script>alert(1)</script>"


def unit_of(links, weights, rng, tree=None):
    """`links` has the entry state's row first and the exit state's column last."""
    links, size = normalised(links), weights.shape[1]
    gaussians = Gaussians(rng.normal(size=(size, 13)), np.ones((size, 13)))
    occupancy = size * rng.uniform(10, 90, len(weights)) / len(weights)
    return Unit(links[0, :-1], links[1:, :-1], links[1:, -1], normalised(weights), gaussians, occupancy, tree)


def lanes(lengths, rng, each=10):
    """Parallel chains with some skips, and `each` Gaussians to a state."""
    states = sum(lengths)
    links, first = np.zeros((states + 1, states + 1)), 0
    for length in lengths:
        targets = [*range(first, first + length), states]
        for step, source in enumerate([0, *range(first + 1, first + length + 1)]):
            links[source, targets[step]] = rng.uniform(0.3, 1)
            if step:
                links[source, source - 1] = rng.uniform(0.3, 1)
            if step < length and length > 2 and rng.random() < 0.4:
                links[source, targets[step + 1]] = rng.uniform(0.02, 0.3)
        first += length
    return unit_of(links, np.repeat(np.eye(states), each, axis=1), rng)


def ergodic(states, rng):
    links = rng.dirichlet(np.full(states + 1, 0.2), states + 1) + 1e-4 + 2 * np.eye(states + 1, k=-1)
    links[0, -1] = 0
    return unit_of(links, rng.dirichlet(np.full(40, 0.1), states) + 1e-6, rng)


def triphone(rng):
    """State 0 has pdfs 0 and 1, and state 1 has pdf 2. Each pdf has two Gaussians."""
    tree = Question(Position.STATE, frozenset([0]), Question(Position.LEFT, frozenset([1]), 0, 1), 2)
    return unit_of(np.eye(3) + np.eye(3, k=-1), np.repeat(np.eye(3), 2, axis=1), rng, tree)


def write_experiment(exp, count, **changes):
    """`count` units, a record of training with these `changes`, and a decode."""
    rng = np.random.default_rng(0)
    makers = [
        lambda: lanes([9, 5, 12], rng),
        lambda: ergodic(8, rng),
        lambda: lanes([30], rng),
        lambda: triphone(rng),
        lambda: lanes([1], rng, each=1),
    ]
    names = [HOSTILE, *(f"u{i}" for i in range(1, count))]
    units = {name: makers[i % len(makers)]() for i, name in enumerate(names)}
    phones = {name: (i,) for i, name in enumerate(names, 1)}
    model = AcousticModel(units, ("<eps>", *names), phones, Pipeline(delta_order=0), "grow")
    save_model(model, exp / "final.npb")
    rounds = [("flat start", -100.0, 50), ("grow", -95.0, 80), ("grow", -94.99, 80)]
    chains = [{"log_likelihood": -90.0, "states": states, "gaussians": 9} for states in (3, 4)]
    record = {
        "version": 1,
        "utterances": 20,
        "frames": 6000,
        "skipped": {HOSTILE: HOSTILE},
        "history": [
            {"stage": stage, "log_likelihood": score, "settled": False, "states": size, "gaussians": size}
            for stage, score, size in rounds
        ],
        "findings": {"chains": dict.fromkeys(names, chains)},
        "scarce_units": [HOSTILE],
        "capped_units": [],
        "durations": {name: np.bincount(1 + rng.poisson(15, 99)).tolist() for name in names},
        "median_score": -1.0,
        "worst_utterances": {HOSTILE: -9.0, "fine": -1.5},
        "example": {
            "id": HOSTILE,
            "features": rng.normal(size=(60, 13)).tolist(),
            "bounds": [0, 50, 60],
            "units": [HOSTILE, HOSTILE],
            "states": [*np.arange(50).tolist(), *[0] * 10],
        },
    }
    (exp / "training.json").write_text(json.dumps(record | changes))
    (exp / "decode").mkdir(exist_ok=True)
    (exp / "decode/reference").write_text(f"a {HOSTILE} two\nb one\n")
    (exp / "decode/text").write_text("a one two\nb one\n")
    return exp
