"""Moves each Gaussian towards the frames that its pdf loses, and away from those that it wrongly wins.

This is maximum mutual information by extended Baum-Welch, with a bigram of units as the rival to the
transcripts. Large mixtures can learn their speakers' errors by heart, so a Gaussian moves only as far
as the folds of speakers agree on the direction.
"""

from typing import Any, NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.estimate.ebw import ebw_update
from kaldi_npb.estimate.gmms import gmms_of
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.occupancy import Occupancy
from kaldi_npb.hmm.scoring import model_mixtures
from kaldi_npb.kernels.mixtures import member_log_likelihoods, member_moments
from kaldi_npb.stages.job import Job, Outcome, Shard
from kaldi_npb.stages.mixtures import pdf_owners, with_gmms

MMI_ROUNDS = 4
_ENOUGH_FRAMES = 2_000_000  # over all rounds; more data agrees more, and so takes longer steps
_SCALE = 0.06  # of the log-likelihoods: low, so that training speakers err as new ones will


class MmiStats(NamedTuple):
    balances: dict[int, Floats]  # by fold, (gaussians, terms): moments of frames lost, less those wrongly won
    won: Floats  # (gaussians,) frames wrongly won
    log_likelihood: float  # of the transcripts' pdfs
    frames: float


def mmi_step(job: Job, model: AcousticModel, round_: int) -> Outcome:
    rivals = bigram_graph(model, job.total(_pair_counts, model))
    found = job.against(_disputes, model, rivals, _SCALE)
    gmms = gmms_of(list(model.units.values()))
    gaussians = ebw_update(gmms.gaussians, list(found.balances.values()), found.won)
    units = with_gmms(model, gmms._replace(gaussians=gaussians))
    enough = round_ > 0 and (round_ + 1) * job.frames >= _ENOUGH_FRAMES
    return Outcome(model.with_units(units), found.log_likelihood / max(found.frames, 1), enough)


def bigram_graph(model: AcousticModel, counts: Floats) -> PhoneGraph:
    """Any sequence of units, by Witten-Bell from `counts` (units, units). Only seen pairs get an arc."""
    size = len(counts)
    units, (lefts, rights) = np.arange(size), np.nonzero(counts)
    kinds = np.maximum(np.count_nonzero(counts, axis=1), 1)
    totals, alone = counts.sum(axis=1) + kinds, counts.sum(axis=0) + 1
    before, after = 1 + units, 1 + size + units  # node 0 has no history
    phones = np.array([own[0] for own in model.unit_phones.values()])
    parts: list[tuple[Any, ...]] = [  # sources, targets, phones and probabilities
        (0, before, 0, alone / alone.sum()),
        (before, after, phones, 1),
        (after, 0, 0, kinds / totals),
        (after[lefts], before[rights], 0, counts[lefts, rights] / totals[lefts]),
    ]
    sources, targets, labels, chances = map(
        np.concatenate, zip(*(np.broadcast_arrays(*part) for part in parts), strict=True)
    )
    final_costs = np.where(np.arange(1 + 2 * size) > size, 0, np.inf)
    return PhoneGraph(sources, targets, labels, 0 * labels, -np.log(chances), final_costs)


def _pair_counts(shard: Shard, model: AcousticModel) -> Floats:
    units, size = model.unit_of_phone[shard.alignment.phones], len(model.units)
    cells = (units[:-1].astype(np.int64) * size + units[1:])[(units[:-1] >= 0) & (units[1:] >= 0)]
    return np.bincount(cells, minlength=size * size).reshape(size, size).astype(float)


def _disputes(shard: Shard, model: AcousticModel, own: Occupancy, rival: Occupancy) -> MmiStats:
    frames, mixtures = shard.frames, model_mixtures(model)
    right, found = (side.table(len(frames), model.pdfs) for side in (own, rival))
    # Where the rival never finds the right unit, the transcript is the likelier culprit.
    owners = pdf_owners(model)
    by_unit = [
        side._replace(pdfs=owners[side.pdfs]).table(len(frames), len(model.units)) for side in (own, rival)
    ]
    trust = np.sqrt((by_unit[0] * by_unit[1]).sum(axis=1))
    gaps = (right - found).tocoo()
    sizes = abs(gaps.data) * trust[gaps.row]
    lost, won = (
        member_moments(frames, gaps.row[side], gaps.col[side], sizes[side], mixtures)[0]
        for side in (gaps.data > 0, gaps.data < 0)
    )
    scores = member_log_likelihoods(frames, own.rows, own.pdfs, mixtures)
    return MmiStats({shard.fold: lost - won}, won[:, 0], float(own.shares @ scores), float(own.shares.sum()))
