"""Likelihoods and moments of Gaussian mixtures, as float32 matrix products over blocks of frames."""

from typing import Any, NamedTuple

import numpy as np

from kaldi_npb.arrays import Bools, Floats, Ints
from kaldi_npb.kernels import lanes
from kaldi_npb.kernels.compiled import inner_kernel
from kaldi_npb.kernels.lanes import LANES, TILE

_CHUNK = 128  # frames whose moments one matrix product adds
_ROWS = 4  # Gaussians scored at once
_LINE = 16  # floats in a line of the processor's cache


class Mixtures(NamedTuple):
    """Pdfs over a pool of Gaussians. A *member* is one Gaussian's place in one pdf."""

    parameters: Floats  # (gaussians, terms) float32, from `natural_parameters`
    first: Ints  # (pdfs + 1,) where each pdf's members start
    gaussians: Ints  # (members,)
    log_weights: Floats  # (members,) float32


class Scorer(NamedTuple):
    """What kernels work in to score one vector of frames."""

    rows: Ints  # (LANES,) the frames at hand
    terms: Floats  # (terms, LANES) their `expand`
    scores: Floats  # (members, LANES) of one pdf
    totals: Floats  # (2, LANES) that pdf's log-likelihoods, and the sums of `scores`
    pool: Floats  # (gaussians, LANES) log-likelihoods; it has no rows unless pdfs share Gaussians
    pooled: Bools  # (gaussians,) which rows of `pool` are of these frames
    missing: Ints  # (members,)


def make_mixtures(parameters: Floats, weights: Floats) -> Mixtures:
    """`weights` is (pdfs, gaussians). Members follow the order of `np.nonzero(weights)`."""
    pdfs, gaussians = np.nonzero(weights)
    first = np.searchsorted(pdfs, np.arange(len(weights) + 1))
    log_weights = np.log(weights[pdfs, gaussians]).astype(np.float32)
    return Mixtures(_float32(parameters), first, np.ascontiguousarray(gaussians), log_weights)


def join_mixtures(parts: list[Mixtures]) -> Mixtures:
    pools = np.cumsum([0] + [len(part.parameters) for part in parts])
    sizes = np.concatenate([np.diff(part.first) for part in parts])
    return Mixtures(
        np.concatenate([part.parameters for part in parts]),
        np.concatenate([[0], np.cumsum(sizes)]),
        np.concatenate([part.gaussians + pool for part, pool in zip(parts, pools, strict=False)]),
        np.concatenate([part.log_weights for part in parts]),
    )


def pdf_log_likelihoods(frames: Floats, mixtures: Mixtures) -> Floats:
    """(frames, pdfs) in float32. A Gaussian that several pdfs share is scored once."""
    pdfs = len(mixtures.first) - 1
    result = np.empty((len(frames), pdfs), np.float32)
    _score_pdfs(_float32(frames), mixtures, scorer_for(mixtures), aligned_matrix(pdfs, LANES), result)
    return result


def member_moments(
    frames: Floats, rows: Ints, pdfs: Ints, weights: Floats, mixtures: Mixtures
) -> tuple[Floats, Floats]:
    """Shares each `frames[rows[i]]`, with `weights[i]`, among the members of `pdfs[i]`.

    Returns the moments (members, terms), and each of these frames' log-likelihood under its pdf.
    """
    moments = np.zeros((len(mixtures.gaussians), mixtures.parameters.shape[1]))
    return moments, _share_frames(frames, rows, pdfs, weights, mixtures, moments)


def member_log_likelihoods(frames: Floats, rows: Ints, pdfs: Ints, mixtures: Mixtures) -> Floats:
    """The log-likelihood of each `frames[rows[i]]` under `pdfs[i]`."""
    return _share_frames(frames, rows, pdfs, np.zeros(len(rows), np.float32), mixtures, np.zeros((0, 0)))


def sample_gaussians(frames: Floats, pdfs: Ints, mixtures: Mixtures, uniforms: Floats) -> Ints:
    """(frames,) for each frame, a Gaussian drawn from its posterior within its pdf."""
    groups, drawn = group(pdfs, len(mixtures.first) - 1), np.empty(len(frames), np.int64)
    _sample(_float32(frames), *groups, mixtures, scorer_for(mixtures), uniforms, drawn)
    return drawn


def _float32(array: Floats) -> Floats:
    return np.require(array, np.float32, "CW")


def _int64(array: Ints) -> Ints:
    return np.require(array, np.int64, "CW")


def aligned_matrix(rows: int, columns: int) -> Floats:
    """Zeros in float32 that start on a cache line, so that no vector straddles two."""
    space = np.zeros(rows * columns + _LINE, np.float32)
    skip = -space.__array_interface__["data"][0] // 4 % _LINE
    return space[skip : skip + rows * columns].reshape(rows, columns)


def scorer_for(mixtures: Mixtures) -> Scorer:
    """A `Scorer` with room for the largest pdf."""
    (gaussians, size), first = mixtures.parameters.shape, mixtures.first
    members = int((first[1:] - first[:-1]).max()) + _ROWS
    shared = gaussians if len(mixtures.gaussians) > gaussians else 0
    space = aligned_matrix(size + members + 2 + shared, LANES)
    totals = size + members
    matrices = space[:size], space[size:totals], space[totals : totals + 2], space[totals + 2 :]
    return Scorer(np.empty(LANES, np.int64), *matrices, np.zeros(shared, bool), np.empty(members, np.int64))


@inner_kernel
def set_frames(scorer: Scorer, frames: Floats, start: int, stride: int) -> None:
    """Gives `score_pdf` every `stride`th frame from `start`. Past the end, the last frame repeats."""
    for lane in range(LANES):
        scorer.rows[lane] = min(start + lane * stride, len(frames) - 1)
    for gaussian in range(len(scorer.pooled)):
        scorer.pooled[gaussian] = False
    expand(frames, scorer.rows, scorer.terms)


@inner_kernel
def expand(frames: Floats, rows: Ints, terms: Floats) -> None:
    """Fills the first columns of `terms` (terms, columns) from `frames[rows]`."""
    dimension = frames.shape[1]
    if dimension >= TILE:
        for column in range(0, len(rows), TILE):
            for i in range(0, dimension, TILE):
                left = min(i, dimension - TILE)  # the last tile overlaps the one before
                lanes.transpose(frames, rows, column, left, terms, 1 + left, column)
    else:
        for column in range(len(rows)):
            for i in range(dimension):
                terms[1 + i, column] = frames[rows[column], i]
    diagonal = len(terms) == 1 + 2 * dimension
    for column in range(0, len(rows), LANES):
        lanes.store(terms, 0, column, lanes.splat(1))
        term = 1 + dimension
        for i in range(dimension):
            x = lanes.load(terms, 1 + i, column)
            for j in range(i, i + 1 if diagonal else dimension):
                lanes.store(terms, term, column, lanes.multiply(x, lanes.load(terms, 1 + j, column)))
                term += 1


@inner_kernel
def _multiply(left: Floats, rows: Ints, right: Floats, column: int, product: Floats) -> None:
    """product = left[rows] @ right in the lanes at `column`, and up to one spare row after."""
    last, inner, row = len(rows) - 1, len(right), 0
    while row + 2 <= last:
        first, second = np.uint64(rows[row]), np.uint64(rows[row + 1])
        third, fourth = np.uint64(rows[row + 2]), np.uint64(rows[min(row + 3, last)])
        a = b = c = d = lanes.splat(0)
        for k in range(inner):
            x = lanes.load(right, k, column)
            a = lanes.multiply_add(lanes.splat(left[first, k]), x, a)
            b = lanes.multiply_add(lanes.splat(left[second, k]), x, b)
            c = lanes.multiply_add(lanes.splat(left[third, k]), x, c)
            d = lanes.multiply_add(lanes.splat(left[fourth, k]), x, d)
        lanes.store(product, row, column, a)
        lanes.store(product, row + 1, column, b)
        lanes.store(product, row + 2, column, c)
        lanes.store(product, row + 3, column, d)
        row += _ROWS
    if row > last:
        return
    # Two rows alone would wait on their own sums, so each has one for even and one for odd places.
    first, second = np.uint64(rows[row]), np.uint64(rows[last])
    a = b = c = d = lanes.splat(0)
    for pair in range(inner // 2):
        even, odd = np.uint64(2 * pair), np.uint64(2 * pair + 1)
        x, y = lanes.load(right, even, column), lanes.load(right, odd, column)
        a = lanes.multiply_add(lanes.splat(left[first, even]), x, a)
        b = lanes.multiply_add(lanes.splat(left[second, even]), x, b)
        c = lanes.multiply_add(lanes.splat(left[first, odd]), y, c)
        d = lanes.multiply_add(lanes.splat(left[second, odd]), y, d)
    if inner % 2:
        x = lanes.load(right, inner - 1, column)
        a = lanes.multiply_add(lanes.splat(left[first, inner - 1]), x, a)
        b = lanes.multiply_add(lanes.splat(left[second, inner - 1]), x, b)
    lanes.store(product, row, column, lanes.add(a, c))
    lanes.store(product, row + 1, column, lanes.add(b, d))


@inner_kernel
def _log_sum(scores: Floats, log_weights: Floats, totals: Floats) -> None:
    """Mixes the first rows of `scores` into `totals`, and leaves in them unnormalised posteriors."""
    peak = lanes.splat(-3e38)
    for row in range(len(log_weights)):
        score = lanes.add(lanes.load(scores, row, 0), lanes.splat(log_weights[row]))
        lanes.store(scores, row, 0, score)
        peak = lanes.maximum(score, peak)
    total = lanes.splat(1e-30)
    for row in range(len(log_weights)):
        share = lanes.exp(lanes.subtract(lanes.load(scores, row, 0), peak))
        lanes.store(scores, row, 0, share)
        total = lanes.add(total, share)
    lanes.store(totals, 0, 0, lanes.add(peak, lanes.log(total)))
    lanes.store(totals, 1, 0, total)


@inner_kernel
def score_members(mixtures: Mixtures, pdf: int, scorer: Scorer) -> None:
    """Fills the scorer's `scores` and `totals` from its `terms`."""
    start, end = mixtures.first[pdf], mixtures.first[pdf + 1]
    _multiply(mixtures.parameters, mixtures.gaussians[start:end], scorer.terms, 0, scorer.scores)
    _log_sum(scorer.scores, mixtures.log_weights[start:end], scorer.totals)


@inner_kernel
def score_pdf(mixtures: Mixtures, pdf: int, scorer: Scorer) -> Any:
    """The pdf's log-likelihoods on the frames of `set_frames`. A Gaussian that pdfs share is scored once."""
    _, terms, scores, totals, pool, pooled, missing = scorer
    start, end, count = mixtures.first[pdf], mixtures.first[pdf + 1], 0
    own = mixtures.gaussians[start:end]
    for gaussian in own[: len(own) if len(pool) else 0]:
        missing[count] = gaussian
        count += not pooled[gaussian]
        pooled[gaussian] = True
    while count % _ROWS:  # in whole sets of rows, a Gaussian's score is rounded alike beside any others
        missing[count] = missing[0]
        count += 1
    _multiply(mixtures.parameters, missing[:count] if len(pool) else own, terms, 0, scores)
    if len(pool):
        for row in range(count):
            lanes.store(pool, missing[row], 0, lanes.load(scores, row, 0))
        for row in range(len(own)):
            lanes.store(scores, row, 0, lanes.load(pool, own[row], 0))
    _log_sum(scores, mixtures.log_weights[start:end], totals)
    return lanes.load(totals, 0, 0)


@inner_kernel
def _score_pdfs(frames: Floats, mixtures: Mixtures, scorer: Scorer, mixed: Floats, result: Floats) -> None:
    for start in range(0, len(frames), LANES):
        set_frames(scorer, frames, start, 1)
        for pdf in range(len(mixed)):
            lanes.store(mixed, pdf, 0, score_pdf(mixtures, pdf, scorer))
        for lane in range(min(LANES, len(frames) - start)):
            for pdf in range(len(mixed)):
                result[np.uint64(start + lane), pdf] = mixed[pdf, lane]


def group(labels: Ints, size: int) -> tuple[Ints, Ints]:
    """A stable counting sort: the order, and where each label starts in it."""
    order, starts = np.empty(len(labels), np.int64), np.zeros(size + 2, np.int64)
    _fill_groups(_int64(labels), order, starts)
    return order, starts


@inner_kernel
def _fill_groups(labels: Ints, order: Ints, starts: Ints) -> None:
    for i in range(len(labels)):
        starts[np.uint64(labels[i] + 2)] += 1
    for label in range(1, len(starts)):
        starts[label] += starts[label - 1]
    for i in range(len(labels)):
        slot = np.uint64(labels[i] + 1)
        order[np.uint64(starts[slot])] = i
        starts[slot] += 1


class _Space(NamedTuple):
    """What `_accumulate` works in. A chunk's posteriors times its terms gives its moments."""

    weights: Floats  # (1, LANES) of the frames at hand
    shares: Floats  # (members, _CHUNK) posteriors
    turned: Floats  # (_CHUNK, terms in whole vectors)
    sums: Floats  # (members, terms in whole vectors)
    counting: Ints  # 0, 1, 2 and on, past both members and terms


def _share_frames(
    frames: Floats, rows: Ints, pdfs: Ints, weights: Floats, mixtures: Mixtures, moments: Floats
) -> Floats:
    """Adds to `moments`, unless it has no rows. Returns the frames' log-likelihoods."""
    scorer = scorer_for(mixtures)
    size, members = len(scorer.terms), len(scorer.scores)
    width = -(-size // LANES) * LANES
    shapes = (1, LANES), (members, _CHUNK), (_CHUNK, width), (members, width)
    lane_weights, shares, turned, sums = (aligned_matrix(*shape) for shape in shapes)
    space = _Space(lane_weights, shares, turned, sums, np.arange(max(size, members)))
    items = _int64(rows), _float32(weights), *group(pdfs, len(mixtures.first) - 1)
    log_likelihoods = np.empty(len(rows), np.float32)
    _accumulate(_float32(frames), *items, mixtures, scorer, space, moments, log_likelihoods)
    return log_likelihoods


@inner_kernel
def _accumulate(
    frames: Floats,
    rows: Ints,
    weights: Floats,
    order: Ints,
    starts: Ints,
    mixtures: Mixtures,
    scorer: Scorer,
    space: _Space,
    moments: Floats,
    log_likelihoods: Floats,
) -> None:
    picked, terms, scores, totals, _, _, _ = scorer
    lane_weights, shares, turned, sums, counting = space
    first, size, width = mixtures.first, len(terms), turned.shape[1]
    for pdf in range(len(first) - 1):
        members, end = first[pdf + 1] - first[pdf], starts[pdf + 1]
        for start in range(starts[pdf], end if members else 0, LANES):
            count, top = min(LANES, end - start), (start - starts[pdf]) % _CHUNK
            for lane in range(count):
                item = np.uint64(order[np.uint64(start + lane)])
                picked[lane], lane_weights[0, lane] = rows[item], weights[item]
            expand(frames, picked[:count], terms)
            for ahead in range(start + count, min(start + count + LANES, len(order))):
                row = rows[np.uint64(order[np.uint64(ahead)])]
                for column in range(0, frames.shape[1] + _LINE - 1, _LINE):
                    lanes.prefetch(frames, row, column)
            score_members(mixtures, pdf, scorer)
            for lane in range(count):
                log_likelihoods[np.uint64(order[np.uint64(start + lane)])] = totals[0, lane]
            if not len(moments):
                continue
            scale = lanes.divide(lanes.load(lane_weights, 0, 0), lanes.load(totals, 1, 0))
            for member in range(members):
                lanes.store(shares, member, top, lanes.multiply(lanes.load(scores, member, 0), scale))
            for term in range(0, size, TILE):
                for lane in range(0, count, TILE):
                    lanes.transpose(terms, counting[:size], term, lane, turned, top + lane, term)
            if top + LANES == _CHUNK or start + LANES >= end:
                for column in range(0, width, LANES):
                    _multiply(shares, counting[:members], turned[: top + count], column, sums)
                _add_rows(sums, moments[first[pdf] : first[pdf + 1]])


@inner_kernel
def _add_rows(parts: Floats, totals: Floats) -> None:
    for row in range(len(totals)):
        for column in range(totals.shape[1]):
            totals[row, column] += parts[row, column]


@inner_kernel
def _sample(
    frames: Floats,
    order: Ints,
    starts: Ints,
    mixtures: Mixtures,
    scorer: Scorer,
    uniforms: Floats,
    drawn: Ints,
) -> None:
    first, (_, terms, shares, totals, _, _, _) = mixtures.first, scorer
    for pdf in range(len(first) - 1):
        for start in range(starts[pdf], starts[pdf + 1], LANES):
            rows = order[start : min(start + LANES, starts[pdf + 1])]
            expand(frames, rows, terms)
            score_members(mixtures, pdf, scorer)
            for lane in range(len(rows)):
                left, chosen = uniforms[rows[lane]] * totals[1, lane], 0
                for member in range(first[pdf + 1] - first[pdf]):
                    if shares[member, lane] > 0:
                        chosen = member
                        left -= shares[member, lane]
                        if left < 0:
                            break
                drawn[rows[lane]] = mixtures.gaussians[first[pdf] + chosen]
