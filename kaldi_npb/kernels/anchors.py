"""Matches short chunks of a long recording's speech to the phones of its transcript, within a moving band."""

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.kernels.compiled import kernel

_STEP = 0.7  # the cost of each chunk, which stays on a phone or goes on to the next
_SLIP = 1.5  # of a phone that gets no chunk
_UNSPOKEN = 0.01  # of each written phone in a gap; among equal passages it favours the nearest
_BAND = 1500  # written phones on each side of the best match so far
_WIDENING = 8  # more ahead for each chunk since the match last improved
_WIDEST = 30_000


@kernel
def match_phones(odds: Floats, written: Ints, checkpoints: Ints, gap_cost: float) -> tuple[Ints, float]:
    """The best match, with gaps in which audio and text have nothing to do with each other, and its score.

    `odds` is (chunks, units): the log odds of each unit against a gap. `written` holds units. The match is
    (checkpoints, 2): how many phones have been used before each of these chunks, and 1 if it is in a gap.
    """
    size = len(written) + 1
    # Scores in step and in a gap. An origin is where the path stood at the last checkpoint: 2 * place + gap.
    matched, apart = np.full(size, -np.inf), np.full(size, -np.inf)
    matched_from, apart_from = np.zeros(size, np.int32), np.zeros(size, np.int32)
    matched[0], apart[:] = 0, -gap_cost - _UNSPOKEN * np.arange(size)
    low, high, record, stalled = 0, min(size, _BAND), 0.0, 0
    apart[high:] = -np.inf
    saved = [(0, matched_from[:0].copy(), apart_from[:0].copy()) for _ in range(0)]
    for row in range(len(odds)):
        if len(saved) < len(checkpoints) and row == checkpoints[len(saved)]:
            saved.append((low, matched_from[low:high].copy(), apart_from[low:high].copy()))
            for place in range(low, high):
                matched_from[place], apart_from[place] = 2 * place, 2 * place + 1
        best, centre = -np.inf, low
        diagonal = left = left_apart = -np.inf
        diagonal_from = left_from = left_apart_from = np.int32(0)
        for place in range(low, high):
            above, above_from = matched[place], matched_from[place]
            gap, gap_from = apart[place], apart_from[place]
            score, origin = (diagonal, diagonal_from) if diagonal > above else (above, above_from)
            score += odds[row, written[max(place - 1, 0)]] - _STEP
            diagonal, diagonal_from = (above, above_from) if above >= gap else (gap, gap_from)
            if left - _SLIP > score:
                score, origin = left - _SLIP, left_from
            if left_apart - _UNSPOKEN > gap:
                gap, gap_from = left_apart - _UNSPOKEN, left_apart_from
            if score - gap_cost > gap:
                gap, gap_from = score - gap_cost, origin
            matched[place], matched_from[place] = left, left_from = score, origin
            apart[place], apart_from[place] = left_apart, left_apart_from = gap, gap_from
            if max(score, gap) > best:
                best, centre = max(score, gap), place
        record, stalled = (best, 0) if best > record else (record, stalled + 1)
        low = max(low, centre - _BAND)
        high = min(size, max(high, centre + min(_BAND + _WIDENING * stalled, _WIDEST)))

    end, top, best = 0, matched[low:high].max(), -np.inf
    for place in range(low, high):
        unspoken = _UNSPOKEN * (size - 1 - place)
        if matched[place] - unspoken - gap_cost * (place < size - 1) > best:
            end, best = matched_from[place], matched[place] - unspoken - gap_cost * (place < size - 1)
        if apart[place] - unspoken > best:
            end, best = apart_from[place], apart[place] - unspoken
    found = np.zeros((len(saved), 2), np.int64)
    for index in range(len(saved) - 1, -1, -1):
        found[index, 0], found[index, 1] = end // 2, end % 2
        low, matched_from, apart_from = saved[index]
        end = (apart_from if end % 2 else matched_from)[end // 2 - low]
    return found, top
