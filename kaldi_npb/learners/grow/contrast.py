"""Moves each Gaussian towards the frames that its pdf loses, and away from those that it wrongly wins.

This is maximum mutual information by extended Baum-Welch, with a bigram of units as the rival to the
transcripts. Large mixtures can learn their speakers' errors by heart, so a Gaussian moves only as far
as the folds of speakers agree on the direction.
"""

from typing import Any, NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats
from kaldi_npb.hmm.model import AcousticModel, Gaussians
from kaldi_npb.hmm.network import PhoneGraph
from kaldi_npb.hmm.occupancy import Occupancy
from kaldi_npb.hmm.scoring import model_mixtures
from kaldi_npb.kernels.mixtures import member_log_likelihoods, member_moments
from kaldi_npb.kernels.moments import unpack
from kaldi_npb.learners.grow.bank import bank_of
from kaldi_npb.learners.grow.passes import pdf_owners, with_bank
from kaldi_npb.learners.job import Job, Outcome, Shard

CONTRAST_ROUNDS = 4
_ENOUGH_FRAMES = 2_000_000  # over all rounds; more data agrees more, and so takes longer steps
_SCALE = 0.06  # of the log-likelihoods: low, so that training speakers err as new ones will
_DAMPING = 2.0  # E, on the frames wrongly won
_PRIOR_FRAMES = 10.0  # τ, at the present Gaussian
_VARIANCE_STEP = 1.6  # the largest factor


class Disputes(NamedTuple):
    balances: dict[int, Floats]  # by fold, (gaussians, terms): moments of frames lost, less those wrongly won
    won: Floats  # (gaussians,) frames wrongly won
    log_likelihood: float  # of the transcripts' pdfs
    frames: float


def contrast_step(job: Job, model: AcousticModel, round_: int) -> Outcome:
    rivals = bigram_graph(model, job.total(_pair_counts, model))
    found = job.against(_disputes, model, rivals, _SCALE)
    bank = bank_of(list(model.units.values()))
    gaussians = moved(bank.gaussians, list(found.balances.values()), found.won)
    units = with_bank(model, bank._replace(gaussians=gaussians))
    enough = round_ > 0 and (round_ + 1) * job.frames >= _ENOUGH_FRAMES
    return Outcome(model.with_units(units), found.log_likelihood / max(found.frames, 1), enough)


def moved(gaussians: Gaussians, balances: list[Floats], won: Floats) -> Gaussians:
    """`balances` has the moments of each fold. A single fold has none to agree with, and moves nothing."""
    means, variances = gaussians.means, gaussians.variances
    counts, sums, squares = (
        np.array(part) for part in zip(*(unpack(each, means.shape[1]) for each in balances), strict=True)
    )
    counts = counts[:, :, None]
    shifts = (sums - counts * means) / np.sqrt(variances)
    stretches = (squares - 2 * means * sums + counts * means**2) / variances - counts
    trust = np.sqrt(_agreement(np.concatenate([shifts, stretches / np.sqrt(2)], axis=2)))[:, None]

    weight = counts.sum(axis=0) + _DAMPING * won[:, None] + _PRIOR_FRAMES
    shift = shifts.sum(axis=0) / weight
    factor = 1 + trust * (stretches.sum(axis=0) / weight - shift**2)
    return Gaussians(
        means + trust * shift * np.sqrt(variances),
        variances * np.clip(factor, 1 / _VARIANCE_STEP, _VARIANCE_STEP),
    )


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


def _agreement(gradients: Floats) -> Floats:
    """From 0, if the folds (the first axis) point in unrelated directions, to 1 if they are all alike."""
    together, apart = (gradients.sum(axis=0) ** 2).sum(axis=1), (gradients**2).sum(axis=(0, 2))
    folds = len(gradients)
    return np.clip((together - apart) * folds / max(folds - 1, 1) / (together + 1e-9), 0, 1) * (folds > 1)


def _pair_counts(shard: Shard, model: AcousticModel) -> Floats:
    units, size = model.unit_of_phone[shard.alignment.phones], len(model.units)
    cells = (units[:-1].astype(np.int64) * size + units[1:])[(units[:-1] >= 0) & (units[1:] >= 0)]
    return np.bincount(cells, minlength=size * size).reshape(size, size).astype(float)


def _disputes(shard: Shard, model: AcousticModel, own: Occupancy, rival: Occupancy) -> Disputes:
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
    return Disputes({shard.fold: lost - won}, won[:, 0], float(own.shares @ scores), float(own.shares.sum()))
