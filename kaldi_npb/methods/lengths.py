"""How many states a unit's chain should have."""

import numpy as np

from kaldi_npb.arrays import Ints
from kaldi_npb.estimate.gaussians import gaussian_of
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.hmm.model import AcousticModel, Gaussians
from kaldi_npb.hmm.scoring import state_log_likelihoods, unit_arcs
from kaldi_npb.kernels.trellis import segment_log_likelihoods
from kaldi_npb.methods.chains import fit_chain
from kaldi_npb.stages.chains import silence_units
from kaldi_npb.stages.job import Job
from kaldi_npb.stages.segments import gather_segments

_UNIT_FRAMES = 6000  # from which a chain's length is learned
_STEPS = 2  # of EM, for each chain that is tried
_PATIENCE = 3  # longer chains that are tried after the best
_TOO_SHORT = 0.1  # the share of segments that a chain may be too long for
_SHORT_CHAIN = 3  # a longer one is changed less by one more state, which so costs less
_PRIOR_SEGMENTS = 10  # which gain nothing, so that a rare unit needs clearer evidence


def best_lengths(job: Job, model: AcousticModel, most: int, cost: float) -> Ints:
    """(units,) the `best_length` of each, on the segments of the job's alignment."""
    segments, silences = gather_segments(job, model, _UNIT_FRAMES), silence_units(job, model)
    overall = gaussian_of(np.concatenate([part.frames for part in segments.values()]))
    least = min(_SHORT_CHAIN, most)  # shorter paths cause insertions

    def length(name: str) -> int:
        return least if name in silences else best_length(segments[name], least, most, cost, overall)

    return np.array(job.in_parallel(length, model.units))


def best_length(segments: Segments, least: int, most: int, cost: float, overall: Gaussians) -> int:
    """The length that gains most over `least`, when a state costs up to `cost` nats on each segment.

    The gain is measured on each half of the speakers, by chains fitted to the other half.
    """
    if len(segments) < 4:
        return least
    most = min(most, int(np.quantile(segments.lengths, _TOO_SHORT, method="lower")))
    order = np.argsort(segments.speakers, kind="stable")
    halves = [segments.take(part) for part in np.array_split(order, 2)]
    best, surplus, last = least, 0.0, None
    for length in range(least, most + 1):
        units = [fit_chain(half, length, length, overall, _STEPS) for half in halves]
        scores = np.concatenate(
            [
                segment_log_likelihoods(
                    state_log_likelihoods(unit, half.frames), unit_arcs(unit), half.bounds
                )
                for unit, half in zip(units, halves[::-1], strict=True)
            ]
        )
        if last is not None:
            fits = np.isfinite(scores)
            surplus += (scores[fits] - last[fits]).sum() / (len(scores) + _PRIOR_SEGMENTS)
            surplus -= cost * min(1, _SHORT_CHAIN / (length - 1))
        if surplus > 0:
            best, surplus = length, 0.0
        if length - best >= _PATIENCE:
            break
        last = scores
    return best
