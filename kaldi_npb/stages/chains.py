"""The plain chains of states that the flat start, and most methods, begin from."""

from dataclasses import replace

import numpy as np

from kaldi_npb.arrays import Bools, Ints
from kaldi_npb.estimate.shapes import chain
from kaldi_npb.estimate.stats import mean_log_likelihood
from kaldi_npb.estimate.units import overall_of, reestimate_model
from kaldi_npb.hmm.alignment import Alignment
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.hmm.scoring import equal_states
from kaldi_npb.stages.job import Job, Outcome, Shard
from kaldi_npb.stages.passes import accumulate
from kaldi_npb.stages.segments import duration_counts

_PHONE_STATES = 3
_WORD_FRAMES = 6  # to a state, in a unit that is a whole word
_RESTART = 0.3  # the first guess at how often silence starts over


def silence_units(job: Job, model: AcousticModel) -> set[str]:
    """The names of the units whose phones are all silence or noise."""
    return {name for name, phones in model.unit_phones.items() if job.lang.silence_phones.issuperset(phones)}


def silence_pdfs(job: Job, model: AcousticModel) -> Bools:
    """(pdfs,) whether each belongs to one of the `silence_units`."""
    silences = silence_units(job, model)
    return np.repeat([name in silences for name in model.units], np.diff(model.first_pdfs))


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


def _cut_evenly(shard: Shard, model: AcousticModel) -> Alignment:
    alignment = shard.alignment
    states = equal_states(
        alignment.bounds, np.diff(model.first_states)[model.unit_of_phone[alignment.phones]]
    )
    states[np.repeat(alignment.phones == 0, np.diff(alignment.bounds))] = -1
    return replace(alignment, states=states.astype(np.int32))


def fresh_chains(job: Job, model: AcousticModel, states: Ints, looped_silence: bool = False) -> Outcome:
    """Chains with these numbers of states and one diagonal Gaussian each, from segments cut evenly."""
    overall = overall_of(model, job.total(accumulate, model))
    pools = (overall.take(np.zeros(size, int)) for size in states)
    model = model.with_units(
        {name: chain(pool, 3 * len(pool)) for name, pool in zip(model.units, pools, strict=True)}
    )
    job.revise(_cut_evenly, model)
    stats = job.total(accumulate, model)
    model = reestimate_model(model, stats)
    pauses = {name: looped(model.units[name]) for name in silence_units(job, model) if looped_silence}
    return Outcome(model.with_units(pauses), mean_log_likelihood(stats))


def looped(unit: Unit) -> Unit:
    """The chain with an arc back to its first state, since a pause has no order of events."""
    transitions = unit.transitions.copy()
    transitions[:, 0] += _RESTART * unit.exit
    return replace(unit, transitions=transitions, exit=(1 - _RESTART) * unit.exit)
