"""Mixtures that grow for as long as held-out speakers gain, and the last steps of EM after them."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from kaldi_npb.arrays import Bools, Floats, Ints
from kaldi_npb.errors import log
from kaldi_npb.estimate.gmms import Gmms, gmms_of, with_mixtures
from kaldi_npb.estimate.growth import FOLDS, grow, splittable
from kaldi_npb.estimate.units import with_arc_counts
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.kernels.mixtures import Mixtures, member_log_likelihoods, member_moments
from kaldi_npb.stages.chains import silence_pdfs
from kaldi_npb.stages.job import Job, Outcome, Shard, Stage
from kaldi_npb.stages.passes import ACOUSTIC_SCALE, aligned_log_likelihood, em_steps, pdf_owners
from kaldi_npb.stages.widening import widening_share

MOST_ROUNDS = 12
_MOST_VERSIONS = 2  # of an utterance that count as evidence, however often it was perturbed
_SETTLED = 0.1  # growth in a round, as a share of the Gaussians
_FEWEST_SHARED = 4  # Gaussians to a state, below which its leaves cannot differ enough by their weights
_MOST_SHARED_FRAMES = 1000  # to a Gaussian, above which the leaves have the data for Gaussians of their own


def mixtures(cost: float, most: int, widening: float) -> Stage:
    """A Gaussian must gain `cost` nats, and a unit has `most` at most. Each pdf gets Gaussians of its own."""
    return Stage("mixtures", partial(_grow, cost, most, widening), MOST_ROUNDS, cost=2)


def leaf_mixtures(cost: float, most: int, widening: float) -> Stage:
    """`mixtures` for the leaves of a tree, unless they do better to go on sharing their unit's pool."""
    return Stage("mixtures", partial(_grow_leaves, cost, most, widening), MOST_ROUNDS, cost=0.5)


def last_em(steps: int, widening: float) -> Stage:
    """EM on all folds together. Its last step takes away the widening that served the stages before."""
    return Stage("EM", partial(_settle, steps, widening), 1, cost=steps / 2)


@dataclass(eq=False)
class _JobData:
    """See `growth.Data`."""

    job: Job
    model: AcousticModel
    widening: float
    pdfs: Bools | None = None  # those whose frames count, if not all
    _arcs: Floats = field(init=False)

    def moments(self, mixtures: list[Mixtures]) -> Floats:
        by_fold, self._arcs = self.job.total(_moments, self.model, mixtures, self.pdfs)
        nothing = np.zeros(mixtures[0].parameters.shape)
        return np.array([by_fold.get(fold, nothing) for fold in range(FOLDS)]) / _redundancy(self.job)

    def log_likelihoods(self, mixtures: list[Mixtures]) -> Floats:
        return self.job.total(_log_likelihoods, self.model, mixtures, self.pdfs) / _redundancy(self.job)

    def only(self, pdfs: Bools) -> "_JobData":
        return _JobData(self.job, self.model, self.widening, pdfs)

    def model_with(self, gmms: Gmms) -> AcousticModel:
        """The model with these mixtures, and with the arcs that the last pass for moments counted."""
        units, first = {}, self.model.first_pdfs
        gmms = gmms._replace(frames=gmms.frames * _redundancy(self.job))
        for place, (name, unit) in enumerate(self.model.units.items()):
            unit = with_mixtures(unit, gmms, first[place], first[place + 1])
            table = self._arcs[place, : unit.states + 1, : unit.states + 1]
            units[name] = (
                with_arc_counts(unit, table[0, 1:], table[1:, 1:], table[1:, 0]) if table.any() else unit
            )
        return self.model.with_units(units)


def _redundancy(job: Job) -> float:
    """How many of the data's frames count as one."""
    return max(job.repeats / _MOST_VERSIONS, 1)


def _grow(cost: float, most: int, widening: float, job: Job, model: AcousticModel, round_: int) -> Outcome:
    data, gmms = _JobData(job, model, widening_share(job, widening)), gmms_of(model.units.values())
    allowed = splittable(gmms._replace(frames=gmms.frames / _redundancy(job)), pdf_owners(model), most)
    allowed &= _growing(np.bincount(gmms.pdfs), silence_pdfs(job, model), round_)[gmms.pdfs]
    rng = job.rng("mixtures", model.gaussians)
    result, log_likelihood, leaks = grow(data, gmms, allowed, cost, rng, watch=round_ >= 2)
    grown, single = data.model_with(result.gmms()), len(gmms.pdfs) == model.pdfs
    if leaks:
        log.warning(
            f"{job.corpus.path}: the held-out score follows the training score too closely, so growth stops "
            f"at {grown.gaussians} Gaussians. Recordings may recur under other speakers' ids.\n"
            "If they do, give each utterance's original in utt2uniq, and train again."
        )
        return Outcome(grown, log_likelihood, True)
    # The first mixtures are too small to improve on the alignment that they start from.
    if round_ or not single:
        job.forward_backward(grown, ACOUSTIC_SCALE, [each.mixtures() for each in result.held_out()])
    early = round_ <= 2 and len(gmms.pdfs) <= 2**round_ * model.pdfs
    return Outcome(grown, log_likelihood, not early and grown.gaussians < (1 + _SETTLED) * len(gmms.pdfs))


def _growing(sizes: Ints, silence: Bools, round_: int) -> Bools:
    """(pdfs,) those that have missed no doubling, since the others hardly ever gain by another try.

    Silence stops when most speech has. It has the frames to go on, but that costs time and mends no error.
    """
    growing = 2 * sizes > 2**round_
    return growing & (~silence | (2 * growing[~silence].sum() >= (~silence).sum()))


def _grow_leaves(
    cost: float, most: int, widening: float, job: Job, model: AcousticModel, round_: int
) -> Outcome:
    ample = max(_FEWEST_SHARED * model.states, job.frames / _MOST_SHARED_FRAMES)
    if round_ == 0 and model.gaussians >= ample:
        return Outcome(model, job.total(aligned_log_likelihood, model) / job.frames, settled=True)
    return _grow(cost, most, widening, job, model, round_)


def _settle(steps: int, widening: float, job: Job, model: AcousticModel, round_: int) -> Outcome:
    return em_steps(job, em_steps(job, model, steps - 1, widening_share(job, widening)).model, 1)


def _moments(
    shard: Shard, model: AcousticModel, mixtures: list[Mixtures], chosen: Bools | None
) -> tuple[dict[int, Floats], Floats]:
    rows, pdfs, shares, arcs = shard.occupancy(model).only(chosen)
    moments, _ = member_moments(shard.frames, rows, pdfs, shares, mixtures[shard.fold % len(mixtures)])
    return {shard.fold % FOLDS: moments}, arcs


def _log_likelihoods(
    shard: Shard, model: AcousticModel, mixtures: list[Mixtures], chosen: Bools | None
) -> Floats:
    rows, pdfs, shares, _ = shard.occupancy(model).only(chosen)
    scores = member_log_likelihoods(shard.frames, rows, pdfs, mixtures[shard.fold % len(mixtures)])
    return np.bincount(pdfs, shares * scores, model.pdfs).astype(float)
