"""Forward-backward over the places of a known sequence of segments: a semi-Markov model in a band."""

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.kernels.compiled import inner_kernel, kernel

_NEGLIGIBLE = 20.0  # nats below the largest term of a sum


@kernel
def segment_scores(frames: Floats, places: Ints, pdfs: Ints, means: Floats, variances: Floats) -> Floats:
    """(segments, places, places) each segment's log-likelihood from any of its starts to any of its ends.

    `places` is (segments + 1, places), rising along each row. A segment is cut into equal parts, one for each
    column of `pdfs`, and a frame that two parts share counts for each in proportion. Empty segments get -inf.
    """
    count, width, parts = len(pdfs), places.shape[1], pdfs.shape[1]
    scores, precisions = np.full((count, width, width), -np.inf), 1 / variances
    constants = np.log(variances).sum(axis=1)
    for segment in range(count):
        low, high = places[segment, 0], places[segment + 1, -1]
        sums = np.zeros((parts, high - low + 2))
        for part in range(parts):
            pdf = pdfs[segment, part]
            for row in range(low, high):
                distance = constants[pdf]
                for column in range(frames.shape[1]):
                    distance += (frames[row, column] - means[pdf, column]) ** 2 * precisions[pdf, column]
                sums[part, row - low + 1] = sums[part, row - low] - distance / 2
        # Where one part hands over to the next, only the difference of their running sums matters.
        changes = sums[:-1] - sums[1:]
        for first in range(width):
            for last in range(width):
                start, end = places[segment, first] - low, places[segment + 1, last] - low
                if start < end:
                    total = sums[-1, end] - sums[0, start]
                    for part in range(parts - 1):
                        cut = start + (end - start) * (part + 1) / parts
                        row = int(cut)
                        total += changes[part, row] + (cut - row) * (
                            changes[part, row + 1] - changes[part, row]
                        )
                    scores[segment, first, last] = total
    return scores


@kernel
def place_posteriors(scores: Floats) -> Floats:
    """(segments + 1, places) the posteriors of each boundary's places, from the segments' log weights."""
    count, width = len(scores), scores.shape[1]
    forward, backward = np.zeros((count + 1, width)), np.zeros((count + 1, width))
    for segment in range(count):
        other = count - 1 - segment
        for place in range(width):
            forward[segment + 1, place] = _log_dot(forward[segment], scores[segment, :, place])
            backward[other, place] = _log_dot(backward[other + 1], scores[other, place])
    return np.exp(forward + backward - _log_dot(forward[0], backward[0]))


@inner_kernel
def _log_dot(first: Floats, second: Floats) -> float:
    """The log of the dot product of two vectors that are given as logs."""
    peak, total = -np.inf, 0.0
    for place in range(len(first)):
        peak = max(peak, first[place] + second[place])
    for place in range(len(first)):
        if first[place] + second[place] > peak - _NEGLIGIBLE:
            total += np.exp(first[place] + second[place] - peak)
    return peak + np.log(total)
