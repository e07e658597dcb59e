"""Lattice-free maximum mutual information (MMI) training of the Gaussians.

The denominator graph is a bigram over pdfs, counted along the job's alignment. It has one state for each pdf,
so it stays small whatever the topologies and the trees. It needs every Gaussian on a frame, so a round scores
half of the data, and cuts long pauses short.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array, eye_array

from kaldi_npb.arrays import Bools, Floats, normalised, spread
from kaldi_npb.estimate.ebw import ebw_update
from kaldi_npb.estimate.gaussians import sum_rows
from kaldi_npb.estimate.units import with_pool
from kaldi_npb.graph.states import SELF_LOOP_SCALE
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.occupancy import Occupancy
from kaldi_npb.hmm.scoring import aligned_pdfs, model_mixtures
from kaldi_npb.kernels.denominator import DenseGraph, dense_posteriors
from kaldi_npb.kernels.lanes import LANES
from kaldi_npb.kernels.mixtures import Mixtures, member_log_likelihoods, member_moments
from kaldi_npb.stages.chains import silence_pdfs
from kaldi_npb.stages.job import LEAST_POSTERIOR, Job, Outcome, Shard, Stage
from kaldi_npb.stages.passes import pdf_owners

_ROUNDS = 4
_AMPLE_FRAMES = 500_000
_SCALE = 0.06  # acoustic: low, so that training speakers have errors as new ones will
_LEAF_VARIANCE_RATE = 0.25  # of the step; a tree's leaves overfit with whole ones
_LEAK = 1e-5
_WEAK_POWER = 0.3  # of the counts in a weak denominator
_WEAK_MOVE = 0.6  # its factor on each change of pdf
_PAUSE_EDGE = 10  # frames of silence that count on each side of speech
_STRETCH = 150  # frames that one path through the denominator graph covers


class MmiStats(NamedTuple):
    differences: dict[int, Floats]  # by fold, (gaussians, terms): numerator less denominator moments
    denominator_frames: Floats  # (gaussians,) less those that cancel against the numerator's
    log_likelihood: float  # of the numerator's pdfs
    frames: float


def mmi(steps: float = 1.0) -> Stage:
    """A round goes as far as `steps` of EBW. The job's alignment must fit the model's topologies."""
    return Stage("MMI", partial(_step, steps), _ROUNDS, cost=3)


def denominator_graph(counts: csr_array, weak: bool = False) -> DenseGraph:
    """From (pdfs, pdfs) counts of one frame following another. Self-loops are scaled as mkgraph.sh does.

    A `weak` graph flattens the bigram, so that the Gaussians must tell apart what it would have ruled out.
    It also favours paths with too few states, since most of a decoder's errors of length are deletions.
    """
    frames, loops = counts.sum(axis=1) + 1, counts.diagonal()
    arcs = csr_array(counts + eye_array(len(frames)))
    sources, staying = spread(np.diff(arcs.indptr))[0], (loops + 0.5) / frames
    is_loop, moves = sources == arcs.indices, arcs.data / (frames - loops)[sources]
    if weak:
        flattened = np.where(is_loop, 0, arcs.data**_WEAK_POWER)
        moves = _WEAK_MOVE * flattened / np.maximum(np.bincount(sources, flattened), 1)[sources]
    forward = moves * (1 - staying[sources]) ** SELF_LOOP_SCALE
    weights = np.where(is_loop, staying[sources] ** SELF_LOOP_SCALE, forward)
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


def mmi_stats(
    shard: Shard, model: AcousticModel, graph: DenseGraph, speech: Bools, first: int = 0, stride: int = 1
) -> MmiStats:
    """The statistics of every `stride`th frame from `first`. The two sides cancel frame by frame.

    `speech` marks the pdfs that are not silence.
    """
    numerator = shard.occupancy(model).table(len(shard.frames), model.pdfs)
    spoken = np.pad(numerator @ speech > 0.5, _PAUSE_EDGE)
    near_speech = np.convolve(spoken, np.ones(2 * _PAUSE_EDGE + 1, bool), "valid")
    near_speech[:stride] = True  # so that no shard is empty
    rows = np.flatnonzero(near_speech)[min(first, len(shard.frames) - 1) :: stride]
    frames, numerator, mixtures = shard.frames[rows], numerator[rows], model_mixtures(model)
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


def _step(steps: float, job: Job, model: AcousticModel, round_: int) -> Outcome:
    """Ample data gets two rounds, on the even and the odd frames, which share one numerator.

    That loses accuracy on a small corpus, whose rounds each take half of the utterances whole. There a
    weak denominator helps only trees.
    """
    ample, speech = job.frames >= _AMPLE_FRAMES, ~silence_pdfs(job, model)
    graph = denominator_graph(job.total(_pdf_pairs, model), weak=ample or model.uses_context)
    if round_ == 0 or not ample:
        job.forward_backward(model, _SCALE, sampled=False, stride=1 if ample else 2)
    stats = job.total(mmi_stats, model, graph, speech, *((round_ % 2, 2) if ample else ()))
    differences, frames = np.array(list(stats.differences.values())), stats.denominator_frames
    rate = _LEAF_VARIANCE_RATE if model.uses_context else 1.0
    model = with_pool(model, lambda pool, at: ebw_update(pool, differences[:, at], frames[at], rate, steps))
    return Outcome(model, stats.log_likelihood / max(stats.frames, 1), ample and round_ > 0)


def _pdf_pairs(shard: Shard, model: AcousticModel) -> csr_array:
    """How often each pdf of the alignment is followed by each other one."""
    pdfs = aligned_pdfs(model, shard.alignment, shard.bounds)
    placed = np.flatnonzero((pdfs[:-1] >= 0) & (pdfs[1:] >= 0))
    pairs = pdfs[placed], pdfs[placed + 1]
    return csr_array((np.ones(len(placed)), pairs), shape=(model.pdfs, model.pdfs))
