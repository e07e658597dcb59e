"""Likelihoods and moments of Gaussian mixtures, as float32 matrix products over blocks of frames."""

from typing import Any, NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.kernels import lanes
from kaldi_npb.kernels.compiled import inner_kernel, kernel
from kaldi_npb.kernels.lanes import LANES

_CHUNK = 256  # frames whose moments one matrix product adds
_ROWS = 4  # Gaussians scored at once


class Mixtures(NamedTuple):
    """Pdfs over a pool of Gaussians. A *member* is one Gaussian's place in one pdf."""

    parameters: Floats  # (gaussians, terms) float32, from `natural_parameters`
    first: Ints  # (pdfs + 1,) where each pdf's members start
    gaussians: Ints  # (members,)
    log_weights: Floats  # (members,) float32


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
    return _score_pdfs(_float32(frames), mixtures)


def member_moments(
    frames: Floats, rows: Ints, pdfs: Ints, weights: Floats, mixtures: Mixtures
) -> tuple[Floats, Floats]:
    """Shares each `frames[rows[i]]`, with `weights[i]`, among the members of `pdfs[i]`.

    Returns the moments (members, terms), and each of these frames' log-likelihood under its pdf.
    """
    return _accumulate(_float32(frames), _int64(rows), _int64(pdfs), _float32(weights), mixtures)


def member_log_likelihoods(frames: Floats, rows: Ints, pdfs: Ints, mixtures: Mixtures) -> Floats:
    """The log-likelihood of each `frames[rows[i]]` under `pdfs[i]`."""
    return _score_rows(_float32(frames), _int64(rows), _int64(pdfs), mixtures)


def sample_gaussians(frames: Floats, pdfs: Ints, mixtures: Mixtures, uniforms: Floats) -> Ints:
    """(frames,) for each frame, a Gaussian drawn from its posterior within its pdf."""
    return _sample(_float32(frames), _int64(pdfs), mixtures, uniforms)


def _float32(array: Floats) -> Floats:
    return np.require(array, np.float32, "CW")


def _int64(array: Ints) -> Ints:
    return np.require(array, np.int64, "CW")


@kernel
def aligned_matrix(rows: int, columns: int) -> Floats:
    """Zeros in float32 that start on a cache line, so that no vector straddles two."""
    space = np.zeros(rows * columns + 16, np.float32)
    skip = (-np.int64(space.ctypes.data) % 64) // 4
    return space[skip : skip + rows * columns].reshape(rows, columns)


@kernel
def score_space(mixtures: Mixtures, columns: int) -> Floats:
    """Room for the scores of the largest pdf's members."""
    return aligned_matrix(np.max(mixtures.first[1:] - mixtures.first[:-1]) + _ROWS, columns)


@inner_kernel
def expand(frames: Floats, rows: Ints, terms: Floats) -> None:
    """Fills the first columns of `terms` (terms, columns) from `frames[rows]`."""
    dimension = frames.shape[1]
    for column in range(len(rows)):
        frame = frames[rows[column]]
        for i in range(dimension):
            terms[1 + i, column] = frame[i]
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
def _multiply(parameters: Floats, gaussians: Ints, terms: Floats, column: int, scores: Floats) -> None:
    """scores[:, lanes] = parameters[gaussians] @ terms[:, lanes], and up to three spare rows after."""
    last = len(gaussians) - 1
    for row in range(0, len(gaussians), _ROWS):
        first, second = np.uint64(gaussians[row]), np.uint64(gaussians[min(row + 1, last)])
        third, fourth = np.uint64(gaussians[min(row + 2, last)]), np.uint64(gaussians[min(row + 3, last)])
        a = b = c = d = lanes.splat(0)
        for term in range(len(terms)):
            x = lanes.load(terms, term, column)
            a = lanes.multiply_add(lanes.splat(parameters[first, term]), x, a)
            b = lanes.multiply_add(lanes.splat(parameters[second, term]), x, b)
            c = lanes.multiply_add(lanes.splat(parameters[third, term]), x, c)
            d = lanes.multiply_add(lanes.splat(parameters[fourth, term]), x, d)
        lanes.store(scores, row, column, a)
        lanes.store(scores, row + 1, column, b)
        lanes.store(scores, row + 2, column, c)
        lanes.store(scores, row + 3, column, d)


@inner_kernel
def _log_sum(scores: Floats, column: int, log_weights: Floats) -> tuple[Any, Any]:
    """Mixes the first rows of `scores`, and leaves in them the members' unnormalised posteriors.

    Returns the lanes' log-likelihoods, and the sums of those posteriors.
    """
    peak = lanes.splat(-3e38)
    for row in range(len(log_weights)):
        score = lanes.add(lanes.load(scores, row, column), lanes.splat(log_weights[row]))
        lanes.store(scores, row, column, score)
        peak = lanes.maximum(score, peak)
    total = lanes.splat(1e-30)
    for row in range(len(log_weights)):
        share = lanes.exp(lanes.subtract(lanes.load(scores, row, column), peak))
        lanes.store(scores, row, column, share)
        total = lanes.add(total, share)
    return lanes.add(peak, lanes.log(total)), total


@inner_kernel
def score_pdf(mixtures: Mixtures, pdf: int, terms: Floats, column: int, scores: Floats) -> tuple[Any, Any]:
    """One pdf on one vector of frames. See `_log_sum`."""
    start, end = mixtures.first[pdf], mixtures.first[pdf + 1]
    _multiply(mixtures.parameters, mixtures.gaussians[start:end], terms, column, scores)
    return _log_sum(scores, column, mixtures.log_weights[start:end])


@kernel
def _score_pdfs(frames: Floats, mixtures: Mixtures) -> Floats:
    parameters, first, gaussians, log_weights = mixtures
    pdfs = len(first) - 1
    result = np.empty((len(frames), pdfs), np.float32)
    terms, scores = aligned_matrix(parameters.shape[1], LANES), score_space(mixtures, LANES)
    pool, mixed = aligned_matrix(len(parameters) + _ROWS, LANES), aligned_matrix(pdfs, LANES)
    shared, everything = len(gaussians) > len(parameters), np.arange(len(parameters))
    for start in range(0, len(frames), LANES):
        end = min(start + LANES, len(frames))
        expand(frames, np.arange(start, end), terms)
        if shared:
            _multiply(parameters, everything, terms, 0, pool)
        for pdf in range(pdfs):
            if shared:
                for member in range(first[pdf], first[pdf + 1]):
                    lanes.store(scores, member - first[pdf], 0, lanes.load(pool, gaussians[member], 0))
                lanes.store(mixed, pdf, 0, _log_sum(scores, 0, log_weights[first[pdf] : first[pdf + 1]])[0])
            else:
                lanes.store(mixed, pdf, 0, score_pdf(mixtures, pdf, terms, 0, scores)[0])
        for t in range(start, end):
            for pdf in range(pdfs):
                result[t, pdf] = mixed[pdf, t - start]
    return result


@kernel
def _group(labels: Ints, size: int) -> tuple[Ints, Ints]:
    """A stable counting sort: the order, and where each label starts in it."""
    starts = np.zeros(size + 2, np.int64)
    for label in labels:
        starts[label + 2] += 1
    for label in range(size):
        starts[label + 2] += starts[label + 1]
    order = np.empty(len(labels), np.int64)
    for i in range(len(labels)):
        order[starts[labels[i] + 1]] = i
        starts[labels[i] + 1] += 1
    return order, starts


@kernel
def _accumulate(
    frames: Floats, rows: Ints, pdfs: Ints, weights: Floats, mixtures: Mixtures
) -> tuple[Floats, Floats]:
    first, size = mixtures.first, mixtures.parameters.shape[1]
    moments, log_likelihoods = np.zeros((first[-1], size)), np.empty(len(rows), np.float32)
    term_space, scores = aligned_matrix(size, _CHUNK).ravel(), score_space(mixtures, _CHUNK)
    vectors = aligned_matrix(2, _CHUNK)  # the frames' weights, and their log-likelihoods
    order, starts = _group(pdfs, len(first) - 1)
    for pdf in range(len(first) - 1):
        members = first[pdf + 1] - first[pdf]
        for start in range(starts[pdf], starts[pdf + 1] if members else 0, _CHUNK):
            chunk = order[start : min(start + _CHUNK, starts[pdf + 1])]
            width = (len(chunk) + LANES - 1) // LANES * LANES
            terms = term_space[: size * width].reshape(size, width)
            shares = scores.ravel()[: (members + _ROWS) * width].reshape(members + _ROWS, width)
            padded = np.empty(width, np.int64)
            for i in range(width):
                padded[i] = rows[chunk[min(i, len(chunk) - 1)]]
                vectors[0, i] = weights[chunk[i]] if i < len(chunk) else 0
            expand(frames, padded, terms)
            for column in range(0, width, LANES):
                log_likelihood, total = score_pdf(mixtures, pdf, terms, column, shares)
                lanes.store(vectors, 1, column, log_likelihood)
                scale = lanes.divide(lanes.load(vectors, 0, column), total)
                for row in range(members):
                    lanes.store(shares, row, column, lanes.multiply(lanes.load(shares, row, column), scale))
            for i in range(len(chunk)):
                log_likelihoods[chunk[i]] = vectors[1, i]
            sums = np.dot(shares[:members], terms.T)
            for row in range(members):
                for term in range(size):
                    moments[first[pdf] + row, term] += sums[row, term]
    return moments, log_likelihoods


@kernel
def _score_rows(frames: Floats, rows: Ints, pdfs: Ints, mixtures: Mixtures) -> Floats:
    result, vector = np.empty(len(rows), np.float32), aligned_matrix(1, LANES)
    terms, scores = aligned_matrix(mixtures.parameters.shape[1], LANES), score_space(mixtures, LANES)
    order, starts = _group(pdfs, len(mixtures.first) - 1)
    for pdf in range(len(mixtures.first) - 1):
        for start in range(starts[pdf], starts[pdf + 1], LANES):
            chunk = order[start : min(start + LANES, starts[pdf + 1])]
            expand(frames, rows[chunk], terms)
            lanes.store(vector, 0, 0, score_pdf(mixtures, pdf, terms, 0, scores)[0])
            for lane in range(len(chunk)):
                result[chunk[lane]] = vector[0, lane]
    return result


@kernel
def _sample(frames: Floats, pdfs: Ints, mixtures: Mixtures, uniforms: Floats) -> Ints:
    first = mixtures.first
    drawn = np.empty(len(frames), np.int64)
    terms, shares = aligned_matrix(mixtures.parameters.shape[1], LANES), score_space(mixtures, LANES)
    totals = aligned_matrix(1, LANES)
    order, starts = _group(pdfs, len(first) - 1)
    for pdf in range(len(first) - 1):
        for start in range(starts[pdf], starts[pdf + 1], LANES):
            rows = order[start : min(start + LANES, starts[pdf + 1])]
            expand(frames, rows, terms)
            lanes.store(totals, 0, 0, score_pdf(mixtures, pdf, terms, 0, shares)[1])
            for lane in range(len(rows)):
                left, chosen = uniforms[rows[lane]] * totals[0, lane], 0
                for member in range(first[pdf + 1] - first[pdf]):
                    if shares[member, lane] > 0:
                        chosen = member
                        left -= shares[member, lane]
                        if left < 0:
                            break
                drawn[rows[lane]] = mixtures.gaussians[first[pdf] + chosen]
    return drawn
