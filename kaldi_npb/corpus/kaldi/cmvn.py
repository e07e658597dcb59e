"""Mean and variance normalisation, with the statistics and the arithmetic of Kaldi's apply-cmvn."""

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.corpus.kaldi.archives import read_located
from kaldi_npb.corpus.streams import Location
from kaldi_npb.errors import InputError
from kaldi_npb.hmm.pipeline import Pipeline

_VARIANCE_FLOOR = 1e-20


def statistics_of(frames: Floats) -> Floats:
    """(2, dimension + 1): the sums and then the count; the sums of squares and then zero."""
    statistics = np.zeros((2, frames.shape[1] + 1))
    ones, values = np.ones(len(frames)), frames.astype(np.float64)
    statistics[0, :-1], statistics[0, -1] = ones @ values, len(frames)  # far quicker than a sum over rows
    statistics[1, :-1] = ones @ np.square(values, out=values)
    return statistics


def read_statistics(location: Location, speaker: str, pipeline: Pipeline) -> Floats:
    place = f"{location}, speaker {speaker}"
    statistics = np.atleast_2d(read_located(location, place)).astype(np.float64)
    rows = (2,) if pipeline.normalise_variances else (1, 2)
    fits = len(statistics) in rows and statistics.shape[1] == pipeline.raw_dimension + 1
    if not fits or not 1 <= statistics[0, -1] < 1e15 or not (np.abs(statistics) < 1e30).all():
        raise InputError(
            f"{place}: these are not statistics of {pipeline.raw_dimension}-dimensional features.\n"
            "Run steps/compute_cmvn_stats.sh again, or delete cmvn.scp to have them computed."
        )
    return statistics


def normalise(frames: Floats, statistics: Floats, variances: bool) -> Floats:
    count = statistics[0, -1]
    means = statistics[0, :-1] / count
    if not variances:
        return frames - means.astype(np.float32)
    scales = np.maximum(statistics[1, :-1] / count - means**2, _VARIANCE_FLOOR) ** -0.5
    # Centring first keeps a constant column at zero, where its scale is enormous.
    return (frames - means.astype(np.float32)) * scales.astype(np.float32)
