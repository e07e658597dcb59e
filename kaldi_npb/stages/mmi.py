"""Lattice-free maximum mutual information (MMI) training of the Gaussians.

The numerator's posteriors are found once. The denominator graph is a bigram over pdfs, counted along them. It
has one state for each pdf, so it stays small whatever the topologies and the trees. It needs every Gaussian
on a frame, so where frames are ample a round scores every other one, and lets it stand for two.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from kaldi_npb.arrays import Floats, normalised, spread
from kaldi_npb.estimate.ebw import ebw_update
from kaldi_npb.estimate.gaussians import sum_rows
from kaldi_npb.estimate.units import with_pool
from kaldi_npb.graph.states import SELF_LOOP_SCALE
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.occupancy import Occupancy
from kaldi_npb.hmm.scoring import model_mixtures
from kaldi_npb.kernels.denominator import DenseGraph, dense_posteriors
from kaldi_npb.kernels.lanes import LANES
from kaldi_npb.kernels.mixtures import Mixtures, member_log_likelihoods, member_moments
from kaldi_npb.stages.job import LEAST_POSTERIOR, Job, Outcome, Shard, Stage
from kaldi_npb.stages.passes import pdf_owners

_ROUNDS = 4
_ENOUGH_FRAMES = 2_000_000  # over all rounds; more data agrees more, and so takes longer steps
_SCALE = 0.06  # acoustic: low, so that training speakers have errors as new ones will
_LEAF_VARIANCE_RATE = 0.25  # of the step; a tree's leaves overfit with whole ones
_LEAK = 1e-3
_AMPLE_FRAMES = 500_000  # with fewer, MMI gains less if a round scores only every other frame
_STRETCH = 150  # frames that one path through the denominator graph covers


class MmiStats(NamedTuple):
    differences: dict[int, Floats]  # by fold, (gaussians, terms): numerator less denominator moments
    denominator_frames: Floats  # (gaussians,) less those that cancel against the numerator's
    log_likelihood: float  # of the numerator's pdfs
    frames: float


def mmi() -> Stage:
    return Stage("MMI", _step, _ROUNDS, cost=4)


def denominator_graph(counts: csr_array) -> DenseGraph:
    """From (pdfs, pdfs) counts of one frame following another. Self-loops are scaled as mkgraph.sh does."""
    frames, loops = counts.sum(axis=1) + 1, counts.diagonal()
    arcs = csr_array(counts + eye_array(len(frames)))
    sources, staying = spread(np.diff(arcs.indptr))[0], (loops + 0.5) / frames
    forward = arcs.data / (frames - loops)[sources] * (1 - staying[sources]) ** SELF_LOOP_SCALE
    weights = np.where(sources == arcs.indices, staying[sources] ** SELF_LOOP_SCALE, forward)
    initial, first, targets = normalised(frames - loops), arcs.indptr.astype(int), arcs.indices.astype(int)
    return DenseGraph(initial.astype(np.float32), first, targets, weights.astype(np.float32), _LEAK)


def denominator_posteriors(
    graph: DenseGraph, mixtures: Mixtures, frames: Floats, scale: float, hold: int = 1
) -> csr_array:
    """(frames, pdfs), without the negligible ones. Each frame lasts for `hold` steps of the graph."""
    parts = []
    for start in range(0, len(frames), LANES * (_STRETCH // hold)):
        own = frames[start : start + LANES * (_STRETCH // hold)]
        posteriors = dense_posteriors(graph, mixtures, own, scale, hold)
        cells = np.flatnonzero(posteriors >= LEAST_POSTERIOR)  # the numerator's, or the two would not cancel
        steps, pdfs, lanes = np.unravel_index(cells, posteriors.shape)
        real = (rows := steps + len(posteriors) * lanes) < len(own)
        parts.append((start + rows[real], pdfs[real], posteriors.ravel()[cells[real]]))
    rows, pdfs, shares = map(np.concatenate, zip(*parts, strict=True))
    return Occupancy(rows, pdfs, shares, np.zeros(0)).table(len(frames), len(graph.initial))


def mmi_stats(shard: Shard, model: AcousticModel, graph: DenseGraph, first: int, stride: int = 1) -> MmiStats:
    """The statistics of every `stride`th frame from `first`. The two sides cancel frame by frame."""
    first = min(first, len(shard.frames) - 1)
    frames, mixtures = shard.frames[first::stride].copy(), model_mixtures(model)
    numerator = shard.occupancy(model).table(len(shard.frames), model.pdfs)[first::stride]
    denominator = denominator_posteriors(graph, mixtures, frames, _SCALE, stride)
    # Where the denominator never finds the right unit, the transcript is the likelier culprit.
    units = csr_array((np.ones(model.pdfs), (np.arange(model.pdfs), pdf_owners(model))))
    trust = np.sqrt(((numerator @ units) * (denominator @ units)).sum(axis=1))
    gaps = (numerator - denominator).tocoo()
    sizes = stride * abs(gaps.data) * trust[gaps.row]
    above, below = (
        sum_rows(
            member_moments(frames, gaps.row[side], gaps.col[side], sizes[side], mixtures)[0],
            mixtures.gaussians,
            model.gaussians,
        )
        for side in (gaps.data > 0, gaps.data < 0)
    )
    own = numerator.tocoo()
    scores = member_log_likelihoods(frames, own.row[own.data > 0.5], own.col[own.data > 0.5], mixtures)
    return MmiStats({shard.fold: above - below}, below[:, 0], float(scores.sum()), len(scores))


def _step(job: Job, model: AcousticModel, round_: int) -> Outcome:
    if round_ == 0:
        job.forward_backward(model, _SCALE, sampled=False)
    stride = 2 if job.frames >= _AMPLE_FRAMES else 1
    stats = job.total(
        mmi_stats, model, denominator_graph(job.total(_pdf_pairs, model)), round_ % stride, stride
    )
    differences, frames = np.array(list(stats.differences.values())), stats.denominator_frames
    rate = _LEAF_VARIANCE_RATE if model.uses_context else 1.0
    model = with_pool(model, lambda pool, place: ebw_update(pool, differences[:, place], frames[place], rate))
    enough = round_ > 0 and (round_ + 1) * job.frames >= _ENOUGH_FRAMES
    return Outcome(model, stats.log_likelihood / max(stats.frames, 1), enough)


def _pdf_pairs(shard: Shard, model: AcousticModel) -> csr_array:
    """How often each frame's likeliest pdf is followed by each other one."""
    rows, own, shares, _ = shard.occupancy(model)
    most, pdfs = np.zeros(len(shard.frames), shares.dtype), np.full(len(shard.frames), -1)
    np.maximum.at(most, rows, shares)
    pdfs[rows[shares == most[rows]]] = own[shares == most[rows]]
    placed = np.flatnonzero((pdfs[:-1] >= 0) & (pdfs[1:] >= 0))
    pairs = pdfs[placed], pdfs[placed + 1]
    return csr_array((np.ones(len(placed)), pairs), shape=(model.pdfs, model.pdfs))
