"""Forward-backward through a graph whose states are all active: MMI's denominator.

It is kept beside `occupancy.py` because it needs no tokens, and so runs `LANES` stretches of frames at once.
"""

from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.kernels import lanes
from kaldi_npb.kernels.compiled import inner_kernel
from kaldi_npb.kernels.lanes import LANES
from kaldi_npb.kernels.mixtures import Mixtures, Scorer, aligned_matrix, score_pdf, scorer_for, set_frames


class DenseGraph(NamedTuple):
    """State s has pdf s. A path may start and end anywhere."""

    initial: Floats  # (states,) float32
    first: Ints  # (states + 1,) where each state's arcs start
    targets: Ints  # (arcs,)
    weights: Floats  # (arcs,) float32
    leak: float  # the weight of starting over by `initial`, from any state


def dense_posteriors(
    graph: DenseGraph, mixtures: Mixtures, frames: Floats, scale: float, hold: int
) -> Floats:
    """(length, states, LANES) posteriors, averaged over the `hold` steps that each frame lasts.

    Each lane is a stretch of the frames. The last may run past their end.
    """
    length, states = -(-len(frames) // LANES), len(graph.initial)
    emissions, forward = (aligned_matrix(length * hold * states, LANES) for _ in range(2))
    _score(np.require(frames, np.float32, "CW"), length, hold, mixtures, scorer_for(mixtures), emissions)
    _posteriors(graph, emissions, np.float32(scale), forward, aligned_matrix(2 * states, LANES))
    return forward.reshape(length, hold, states, LANES).mean(axis=1)


@inner_kernel
def _score(
    frames: Floats, length: int, hold: int, mixtures: Mixtures, scorer: Scorer, emissions: Floats
) -> None:
    states = len(mixtures.first) - 1
    for frame in range(length):
        set_frames(scorer, frames, frame, length)
        for state in range(states):
            scores = score_pdf(mixtures, state, scorer)
            for step in range(frame * hold, (frame + 1) * hold):
                lanes.store(emissions, step * states + state, 0, scores)


@inner_kernel
def _posteriors(graph: DenseGraph, emissions: Floats, scale: float, forward: Floats, space: Floats) -> None:
    """Leaves the posteriors in `forward`. Each step's forward values sum to one, which scales `emissions`."""
    initial, first, targets, weights, leak = graph
    states, zero = len(initial), lanes.splat(0)
    for row in range(0, len(forward), states):
        peak, total = lanes.splat(-3e38), zero
        for state in range(states):
            peak = lanes.maximum(peak, lanes.load(emissions, row + state, 0))
            lanes.store(forward, row + state, 0, lanes.splat(initial[state] * (leak if row else 1)))
        for state in range(states if row else 0):
            before = lanes.load(forward, row - states + state, 0)
            for arc in range(first[state], first[state + 1]):
                so_far = lanes.load(forward, row + targets[arc], 0)
                lanes.store(
                    forward,
                    row + targets[arc],
                    0,
                    lanes.multiply_add(before, lanes.splat(weights[arc]), so_far),
                )
        for place in range(row, row + states):
            gap = lanes.multiply(lanes.subtract(lanes.load(emissions, place, 0), peak), lanes.splat(scale))
            emission = lanes.exp(lanes.maximum(gap, lanes.splat(-30)))
            lanes.store(emissions, place, 0, emission)
            total = lanes.multiply_add(emission, lanes.load(forward, place, 0), total)
        factor = lanes.divide(lanes.splat(1), total)
        for place in range(row, row + states):
            emission = lanes.multiply(lanes.load(emissions, place, 0), factor)
            lanes.store(emissions, place, 0, emission)
            lanes.store(forward, place, 0, lanes.multiply(lanes.load(forward, place, 0), emission))

    # The halves of `space` take turns to hold each state's backward value times its emission.
    restart, ahead = lanes.splat(1), 0
    for row in range(len(forward) - states, -1, -states):
        total = zero
        for state in range(states):
            backward = restart
            for arc in range(first[state], first[state + 1]):
                onward = lanes.load(space, ahead + targets[arc], 0)
                backward = lanes.multiply_add(onward, lanes.splat(weights[arc]), backward)
            lanes.store(
                forward, row + state, 0, lanes.multiply(lanes.load(forward, row + state, 0), backward)
            )
            backward = lanes.multiply(backward, lanes.load(emissions, row + state, 0))
            lanes.store(space, states - ahead + state, 0, backward)
            total = lanes.multiply_add(backward, lanes.splat(initial[state] * leak), total)
        restart, ahead = total, states - ahead
