"""The flat start that comes before every method: plain chains of states, aligned until they settle."""

from dataclasses import replace

import numpy as np

from kaldi_npb.arrays import Ints
from kaldi_npb.estimate.gaussians import PLAIN, Smoothing
from kaldi_npb.estimate.shapes import chain, mix_up
from kaldi_npb.estimate.stats import mean_log_likelihood
from kaldi_npb.estimate.units import overall_of, reestimate_model
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.scoring import equal_states
from kaldi_npb.stages.job import Job, Outcome, Shard, Stage
from kaldi_npb.stages.passes import aligned_stats
from kaldi_npb.stages.segments import duration_counts

_PHONE_STATES = 3
_WORD_FRAMES = 6  # to a state, in a unit that is a whole word
_SIZES = (1, 1, 1, 1, 2, 2, 2, 4, 4, 4)  # Gaussians a state, round by round


def flat_start() -> Stage:
    return Stage("flat start", _step, len(_SIZES), cost=0.5)


def viterbi_step(job: Job, model: AcousticModel, smoothing: Smoothing = PLAIN) -> Outcome:
    """One estimate from the job's present alignment."""
    counts = job.total(aligned_stats, model)
    return Outcome(reestimate_model(model, counts, smoothing), mean_log_likelihood(counts))


def silence_units(job: Job, model: AcousticModel) -> set[str]:
    return {name for name, phones in model.unit_phones.items() if job.lang.silence_phones.issuperset(phones)}


def usual_states(job: Job, model: AcousticModel) -> Ints:
    """(units,) what people guess: three states for a phone, and more for a long word."""
    durations = duration_counts(job, model)
    typical = (2 * durations.cumsum(axis=1) >= durations.sum(axis=1, keepdims=True)).argmax(axis=1)
    whole_words = all(
        len(variant.phones) == 1 for variants in job.lang.pronunciations.values() for variant in variants
    )
    silences = silence_units(job, model)
    is_word = np.array([whole_words and name not in silences for name in model.units])
    return np.where(is_word, np.clip(typical // _WORD_FRAMES, _PHONE_STATES, 12), _PHONE_STATES)


def fresh_chains(job: Job, model: AcousticModel, states: Ints) -> Outcome:
    """Chains with these numbers of states and one diagonal Gaussian each, from segments cut evenly."""
    overall = overall_of(model, job.total(aligned_stats, model))
    units = {
        name: chain(overall.take(np.zeros(size, int)), 3 * size)
        for name, size in zip(model.units, states, strict=True)
    }
    model = model.with_units(units)
    job.revise(cut_evenly, model)
    return viterbi_step(job, model)


def cut_evenly(shard: Shard, model: AcousticModel) -> Alignment:
    alignment = shard.alignment
    states = equal_states(
        alignment.bounds, np.diff(model.first_states)[model.unit_of_phone[alignment.phones]]
    )
    states[np.repeat(alignment.phones == 0, np.diff(alignment.bounds))] = -1
    return replace(alignment, states=states.astype(np.int32))


def _step(job: Job, model: AcousticModel, round_: int) -> Outcome:
    if round_ == 0:
        return fresh_chains(job, model, usual_states(job, model))
    job.align(model)
    if _SIZES[round_] > _SIZES[round_ - 1]:
        units = {
            n: mix_up(u, _SIZES[round_], job.rng("flat start", round_, n)) for n, u in model.units.items()
        }
        model = viterbi_step(job, model.with_units(units)).model
    return viterbi_step(job, model)
