"""The flat start, by forward-backward with a rising acoustic scale, which comes before every method.

The scale is low at first, so that no early mistake about a boundary becomes fixed. Its model is small, so
each round takes another subset of a large corpus.
"""

from functools import partial

import numpy as np

from kaldi_npb.estimate.shapes import mix_up
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.stages.chains import fresh_chains, usual_states
from kaldi_npb.stages.job import Job, Outcome, Stage
from kaldi_npb.stages.passes import ACOUSTIC_SCALE, em_steps
from kaldi_npb.stages.widening import widening_share

_SCALES = (0.05, 0.05, 0.1, 0.1, 0.1) + (ACOUSTIC_SCALE,) * 9
_SIZES = (1, 1, 1, 1, 1, 1, 1, 2, 2, 4, 4, 8, 8, 16)  # Gaussians a state, round by round
_FRAMES_TO_SPLIT = 30
_UNIT_FRAMES = 1000  # on average, for each Gaussian of a state; with fewer, silence takes frames from speech


def soft_start(most_states: int, widening: float) -> Stage:
    return Stage("soft start", partial(_step, most_states, widening), len(_SIZES) + 1)


def _step(most_states: int, widening: float, job: Job, model: AcousticModel, round_: int) -> Outcome:
    if round_ == 0:
        return fresh_chains(job, model, np.minimum(usual_states(job, model), most_states), True)
    rng, size = job.rng("soft start", round_), _SIZES[round_ - 1]
    stride = max(round(job.frames / (_UNIT_FRAMES * max(size, 2) * len(model.units))), 1)
    job.forward_backward(model, _SCALES[round_ - 1], stride=stride)
    wider = model.with_units({n: mix_up(u, size, rng, _FRAMES_TO_SPLIT) for n, u in model.units.items()})
    return em_steps(job, wider, 1 + (wider.gaussians > model.gaussians), widening_share(job, widening))
