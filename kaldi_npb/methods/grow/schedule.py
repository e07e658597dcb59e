"""The stages of `grow`: a soft flat start, the chains' lengths, the mixtures' sizes, and polish."""

from dataclasses import replace
from functools import partial

import numpy as np

from kaldi_npb.arrays import Ints
from kaldi_npb.estimate.gaussians import gaussian_of
from kaldi_npb.estimate.gmms import Gmms, gmms_of, split
from kaldi_npb.estimate.growth import estimate, grow, settle, splittable
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.methods.chains import most_states
from kaldi_npb.methods.lengths import best_length
from kaldi_npb.methods.options import GrowOptions
from kaldi_npb.stages.flat_start import fresh_chains, silence_units, usual_states, viterbi_step
from kaldi_npb.stages.job import Job, Outcome, Stage
from kaldi_npb.stages.mixtures import JobData, pdf_owners
from kaldi_npb.stages.mmi import MMI_ROUNDS, mmi_step
from kaldi_npb.stages.segments import gather_segments
from kaldi_npb.stages.widening import speaker_variances

MOST_ROUNDS = 12
_SCALE = 0.2  # of the log-likelihoods, when paths are weighed
_START_SCALES = (0.05, 0.05, 0.1, 0.1, 0.1) + (_SCALE,) * 9
_START_SIZES = (1, 1, 1, 1, 1, 1, 1, 2, 2, 4, 4, 8, 8, 16)  # Gaussians a state, round by round
_FEWEST_STATES = 3  # shorter paths cause insertions
_RESTART = 0.3  # the first guess at how often silence starts over
_UNIT_FRAMES = 6000  # from which a chain's length is learned
_SETTLED = 0.1  # growth in a round, as a share of the Gaussians
_FEWEST_SPEAKERS = 6  # fewer widen the variances no further
_SPEAKER_GAIN = 10  # the variance between speakers is far below that of all the data


def stages(options: GrowOptions) -> list[Stage]:
    return [
        Stage("soft start", partial(_start, options), len(_START_SIZES) + 1),
        Stage("states", partial(_choose_lengths, options), 1, cost=2),
        mixtures_stage(options),
        Stage("widening", partial(_widen, options), 1, cost=6),
        Stage("contrast", mmi_step, MMI_ROUNDS, cost=6),
    ]


def mixtures_stage(options: GrowOptions) -> Stage:
    return Stage("mixtures", partial(_grow_and_weigh, options), MOST_ROUNDS, cost=2)


def grow_once(options: GrowOptions, job: Job, model: AcousticModel, weigh: bool) -> Outcome:
    """With `weigh`, each fold's paths are then weighed by mixtures that have not seen its speakers."""
    data, gmms = _data(options, job, model), gmms_of(list(model.units.values()))
    allowed = splittable(gmms, pdf_owners(model), options.max_gaussians)
    rng = job.rng("mixtures", model.gaussians)
    result, log_likelihood = grow(data, gmms, allowed, options.gaussian_cost, rng)
    grown = data.model_with(result.gmms())
    if weigh:
        job.weigh(grown, _SCALE, [each.mixtures() for each in result.held_out()])
    return Outcome(grown, log_likelihood)


def _start(options: GrowOptions, job: Job, model: AcousticModel, round_: int) -> Outcome:
    """Likelihoods count for little at first, so that no early mistake about a boundary becomes fixed."""
    if round_ == 0:
        return _chains(job, model, np.minimum(usual_states(job, model), most_states(options)))
    data, gmms = _data(options, job, model), gmms_of(list(model.units.values()))
    job.weigh(model, _START_SCALES[round_ - 1], [gmms.mixtures()])
    chosen = splittable(gmms, np.arange(model.pdfs), _START_SIZES[round_ - 1])
    wider = split(gmms, chosen, job.rng("soft start", round_))
    return _outcome(data, estimate(data, [wider], 2 if chosen.any() else 1).without_empty().gmms())


def _choose_lengths(options: GrowOptions, job: Job, model: AcousticModel, round_: int) -> Outcome:
    job.align(model)
    segments, silences = gather_segments(job, model, _UNIT_FRAMES), silence_units(job, model)
    overall = gaussian_of(np.concatenate([part.frames for part in segments.values()]))
    most = most_states(options)
    least = min(_FEWEST_STATES, most)

    def length(name: str) -> int:
        if name in silences:
            return least
        return best_length(segments[name], least, most, options.state_cost, overall)

    return _chains(job, model, np.array(job.in_parallel(length, model.units)))


def _chains(job: Job, model: AcousticModel, lengths: Ints) -> Outcome:
    outcome = viterbi_step(job, fresh_chains(job, model, lengths).model)  # again, for its log-likelihood
    pauses = {name: _looped(outcome.model.units[name]) for name in silence_units(job, model)}
    return outcome._replace(model=outcome.model.with_units(pauses))


def _looped(unit: Unit) -> Unit:
    """A pause has no order of events, so its chain may start over."""
    transitions = unit.transitions.copy()
    transitions[:, 0] += _RESTART * unit.exit
    return replace(unit, transitions=transitions, exit=(1 - _RESTART) * unit.exit)


def _grow_and_weigh(options: GrowOptions, job: Job, model: AcousticModel, round_: int) -> Outcome:
    # The first mixtures are too small to improve on the alignment that they start from.
    outcome = grow_once(options, job, model, weigh=round_ > 0)
    return outcome._replace(settled=round_ > 2 and outcome.model.gaussians < (1 + _SETTLED) * model.gaussians)


def _widen(options: GrowOptions, job: Job, model: AcousticModel, round_: int) -> Outcome:
    """Growth widens all variances alike. The last mixtures are widened only where speakers differ."""
    data = _data(options, job, model)
    gmms = settle(data, gmms_of(list(model.units.values())))._replace(widening=0.0).gmms()
    gmms.gaussians.covariances[:] += _SPEAKER_GAIN * data.widening * speaker_variances(job, model)[gmms.pdfs]
    return _outcome(data, gmms)


def _data(options: GrowOptions, job: Job, model: AcousticModel) -> JobData:
    """The fewer speakers training has heard, the further a new one may lie from them."""
    speakers = len({utterance.speaker for utterance in job.corpus.utterances})
    return JobData(job, model, options.widening / np.sqrt(max(speakers, _FEWEST_SPEAKERS)))


def _outcome(data: JobData, gmms: Gmms) -> Outcome:
    return Outcome(data.model_with(gmms), data.log_likelihoods([gmms.mixtures()]).sum() / gmms.frames.sum())
