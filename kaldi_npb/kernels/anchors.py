"""Matches the phones heard in a long recording to those of its transcript, within a moving band."""

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.kernels.compiled import kernel

_SLIP = 2.0  # the cost of one phone that is only heard, or only written
_GAP = 15.0  # of a stretch in which the two have nothing to do with each other
_UNSPOKEN = 0.01  # of each written phone in such a stretch; among equal passages it favours the nearest
_BAND = 1500  # written phones on each side of the best match so far
_WIDENING = 16  # more ahead for each heard phone since the match last improved
_WIDEST = 30_000


@kernel
def match_phones(odds: Floats, written: Ints, checkpoints: Ints) -> Ints:
    """The best match by edit distance with affine gaps, as it stands before each of some heard phones.

    `odds` is (heard, units): the log odds that each heard phone is each unit. `written` holds units.
    Returns (checkpoints, 2): how many written phones have been used, and 1 if the match is in a gap there.
    """
    size = len(written) + 1
    # Scores in step and in a gap. An origin is where the path stood at the last checkpoint: 2 * place + gap.
    matched, apart = np.full(size, -np.inf), np.full(size, -np.inf)
    matched_from, apart_from = np.zeros(size, np.int32), np.zeros(size, np.int32)
    matched[0], apart[:] = 0, -_GAP - _UNSPOKEN * np.arange(size)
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
            score, origin = diagonal + odds[row, written[max(place - 1, 0)]], diagonal_from
            diagonal, diagonal_from = (above, above_from) if above >= gap else (gap, gap_from)
            if above - _SLIP > score:
                score, origin = above - _SLIP, above_from
            if left - _SLIP > score:
                score, origin = left - _SLIP, left_from
            if left_apart - _UNSPOKEN > gap:
                gap, gap_from = left_apart - _UNSPOKEN, left_apart_from
            if score - _GAP > gap:
                gap, gap_from = score - _GAP, origin
            matched[place], matched_from[place] = left, left_from = score, origin
            apart[place], apart_from[place] = left_apart, left_apart_from = gap, gap_from
            if max(score, gap) > best:
                best, centre = max(score, gap), place
        record, stalled = (best, 0) if best > record else (record, stalled + 1)
        low = max(low, centre - _BAND)
        high = min(size, max(high, centre + min(_BAND + _WIDENING * stalled, _WIDEST)))

    end, best = 0, -np.inf
    for place in range(low, high):
        unspoken = _UNSPOKEN * (size - 1 - place)
        if matched[place] - unspoken - _GAP * (place < size - 1) > best:
            end, best = matched_from[place], matched[place] - unspoken - _GAP * (place < size - 1)
        if apart[place] - unspoken > best:
            end, best = apart_from[place], apart[place] - unspoken
    found = np.zeros((len(saved), 2), np.int64)
    for index in range(len(saved) - 1, -1, -1):
        found[index, 0], found[index, 1] = end // 2, end % 2
        low, matched_from, apart_from = saved[index]
        end = (apart_from if end % 2 else matched_from)[end // 2 - low]
    return found
