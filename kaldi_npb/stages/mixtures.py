"""The passes over a job's shards that growth needs."""

from dataclasses import dataclass, field

import numpy as np

from kaldi_npb.arrays import Floats, Ints, spread
from kaldi_npb.estimate.gmms import Gmms, fit_gmms, with_mixtures
from kaldi_npb.estimate.growth import FOLDS
from kaldi_npb.estimate.units import with_arc_counts
from kaldi_npb.hmm.model import AcousticModel, Unit
from kaldi_npb.hmm.scoring import aligned_pdfs
from kaldi_npb.kernels.mixtures import Mixtures, member_log_likelihoods, member_moments
from kaldi_npb.kernels.moments import labelled_moments
from kaldi_npb.stages.job import Job, Shard


@dataclass(eq=False)
class JobData:
    """See `growth.Data`."""

    job: Job
    model: AcousticModel
    widening: float = 0.0
    _arcs: Floats = field(init=False)

    def moments(self, mixtures: list[Mixtures]) -> Floats:
        by_fold, self._arcs = self.job.total(_moments, self.model, mixtures)
        nothing = np.zeros(mixtures[0].parameters.shape)
        return np.array([by_fold.get(fold, nothing) for fold in range(FOLDS)])

    def log_likelihoods(self, mixtures: list[Mixtures]) -> Floats:
        return self.job.total(_log_likelihoods, self.model, mixtures)

    def model_with(self, gmms: Gmms) -> AcousticModel:
        """The model with these mixtures, and with the arcs that the last pass for moments counted."""
        units = with_gmms(self.model, gmms)
        for (name, unit), whole in zip(units.items(), self._arcs, strict=True):
            table = whole[: unit.states + 1, : unit.states + 1]
            if table.any():
                units[name] = with_arc_counts(unit, table[0, 1:], table[1:, 1:], table[1:, 0])
        return self.model.with_units(units)


def single_gaussians(job: Job, model: AcousticModel) -> AcousticModel:
    """One Gaussian for each pdf, from the job's alignment. The model's own need not fit its pipeline."""
    gmms = fit_gmms(job.total(_pdf_moments, model), np.arange(model.pdfs))
    return model.with_units(with_gmms(model, gmms))


def pdf_owners(model: AcousticModel) -> Ints:
    """(pdfs,) each one's unit."""
    return spread(np.diff(model.first_pdfs))[0]


def with_gmms(model: AcousticModel, gmms: Gmms) -> dict[str, Unit]:
    spans = zip(model.units.items(), model.first_pdfs, model.first_pdfs[1:], strict=False)
    return {name: with_mixtures(unit, gmms, first, last) for (name, unit), first, last in spans}


def _pdf_moments(shard: Shard, model: AcousticModel) -> Floats:
    return labelled_moments(shard.frames, aligned_pdfs(model, shard.alignment, shard.bounds), model.pdfs)


def _moments(
    shard: Shard, model: AcousticModel, mixtures: list[Mixtures]
) -> tuple[dict[int, Floats], Floats]:
    rows, pdfs, shares, arcs = shard.occupancy(model)
    moments, _ = member_moments(shard.frames, rows, pdfs, shares, mixtures[shard.fold % len(mixtures)])
    return {shard.fold % FOLDS: moments}, arcs


def _log_likelihoods(shard: Shard, model: AcousticModel, mixtures: list[Mixtures]) -> Floats:
    rows, pdfs, shares, _ = shard.occupancy(model)
    scores = member_log_likelihoods(shard.frames, rows, pdfs, mixtures[shard.fold % len(mixtures)])
    return np.bincount(pdfs, shares * scores, model.pdfs).astype(float)
