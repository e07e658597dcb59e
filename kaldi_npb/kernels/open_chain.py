"""Forward-backward along a chain of states that may end anywhere, with a beam wide enough for flat models."""

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.kernels.compiled import kernel

_FLOOR = 1e-25  # of forward probabilities at the edges of the beam
_WIDTH = 1500  # the most states in it


@kernel
def chain_posteriors(likelihoods: Floats, pdfs: Ints, moves: Floats) -> tuple[Floats, Floats]:
    """The (frames, pdfs) posteriors, and each frame's expected state. Paths start in the first state.

    `moves` is (states, 3): the probabilities of staying, of going to the next state, and of passing over it.
    """
    frames, states = len(likelihoods), len(pdfs)
    forward, beams = np.zeros((frames, _WIDTH), np.float32), np.zeros((frames, 2), np.int64)
    now, ahead = np.zeros(states + 2), np.zeros(states + 2)
    now[0], low, high = 1.0, 0, 1
    for frame in range(frames):
        ahead[low : high + 2] = 0
        for state in range(low, high):
            for step in range(3):
                ahead[state + step] += now[state] * moves[state, step]
        high, total = min(high + 2, states), 0.0
        for state in range(low, high):
            ahead[state] *= likelihoods[frame, pdfs[state]]
            total += ahead[state]
        for state in range(low, high):
            now[state] = max(ahead[state] / total, 1e-35)
        while min(now[low], now[high - 1]) < _FLOOR or high - low > _WIDTH:
            low, high = (low + 1, high) if now[low] < now[high - 1] else (low, high - 1)
        beams[frame, 0], beams[frame, 1] = low, high
        forward[frame, : high - low] = now[low:high]

    posteriors, places = np.zeros(likelihoods.shape), np.zeros(frames)
    now[:] = 1
    for frame in range(frames - 1, -1, -1):
        (low, high), (low_before, high_before), total = beams[frame], beams[max(frame - 1, 0)], 0.0
        for state in range(low, high):
            total += forward[frame, state - low] * now[state]
        ahead[low_before : high_before + 2] = 0
        for state in range(low, high):
            share = forward[frame, state - low] * now[state] / total
            if share > 1e-20:
                posteriors[frame, pdfs[state]] += share
                places[frame] += share * state
                ahead[state] = now[state] / total * likelihoods[frame, pdfs[state]]
        for state in range(low_before, high_before):
            now[state] = 0
            for step in range(3):
                now[state] += ahead[state + step] * moves[state, step]
    return posteriors, places
