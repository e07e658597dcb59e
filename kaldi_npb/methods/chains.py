"""The chains that a method starts from, for a job or for bare sequences."""

import numpy as np

from kaldi_npb.estimate.gaussians import fit_gaussians
from kaldi_npb.estimate.segments import Segments
from kaldi_npb.estimate.shapes import chain
from kaldi_npb.estimate.units import refine
from kaldi_npb.hmm.model import AcousticModel, Gaussians, Unit
from kaldi_npb.hmm.scoring import equal_states
from kaldi_npb.kernels.moments import labelled_moments
from kaldi_npb.methods.options import Options
from kaldi_npb.stages.chains import fresh_chains, silence_units, usual_states
from kaldi_npb.stages.job import Job


def most_states(options: Options) -> int:
    """Each state needs a Gaussian."""
    return min(options.max_states, options.max_gaussians)


def model_of_chains(job: Job, model: AcousticModel, states: int, most: int) -> AcousticModel:
    """One Gaussian a state, on the job's segments. With `states` 0, each unit gets the usual number."""
    job.align(model)
    sizes = usual_states(job, model)
    if states:
        silences = silence_units(job, model)
        sizes[[name not in silences for name in model.units]] = states
    return fresh_chains(job, model, np.minimum(sizes, most)).model


def fit_chain(segments: Segments, states: int, most: int, overall: Gaussians, steps: int = 4) -> Unit:
    """One Gaussian a state. With `states` 0 it has three, or fewer if the shortest segment needs that."""
    size = min(states or int(segments.lengths[segments.lengths > 0].min(initial=3)), most)
    labels = equal_states(segments.bounds, np.full(len(segments), size))
    gaussians = fit_gaussians(labelled_moments(segments.frames, labels, size), np.arange(size), overall)
    return refine(chain(gaussians, len(segments.frames) / max(len(segments), 1)), segments, overall, steps)
