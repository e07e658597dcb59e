"""fMLLR (Gales 1998): for each speaker, the affine map of the frames under which the model likes them best.

A *transform* is (dimension, dimension + 1) with the offsets last, as in Kaldi's `trans.N`. An *extended*
frame has a 1 appended. Statistics are always of frames without a transform, so those that were gathered
under different transforms add up, and an estimate needs no composing with the one before.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.hmm.occupancy import Occupancy
from kaldi_npb.hmm.scoring import model_mixtures, once_each
from kaldi_npb.kernels.fmllr import gaussian_posteriors, update_rows

PRIOR_FRAMES = 200.0
ITERATIONS = 40  # as in gmm-est-fmllr
_VARIED_FRAMES = 2000  # of speech, which hold most phones
_OFFSET_PRIOR_FRAMES = 20.0
_MOST_FRAMES = 60_000  # of a speaker; more would hardly move the transform
_BLOCK = 256  # frames or Gaussians whose outer products are held at once


@dataclass(frozen=True, eq=False)
class FmllrStats:
    """One speaker's sufficient statistics. Symmetric matrices keep their upper triangles."""

    count: float  # Kaldi's beta
    linear: Floats  # (dimension, dimension + 1) Kaldi's K
    # Kaldi's G: (precisions, products) extended frames' outer products, weighted by each element of the
    # precision. Diagonal covariances have `dimension` such elements.
    quadratic: Floats

    def __add__(self, other: FmllrStats) -> FmllrStats:
        return FmllrStats(
            self.count + other.count, self.linear + other.linear, self.quadratic + other.quadratic
        )

    def scaled(self, factor: float) -> FmllrStats:
        return FmllrStats(factor * self.count, factor * self.linear, factor * self.quadratic)


def identity_transform(dimension: int) -> Floats:
    return np.eye(dimension, dimension + 1, dtype=np.float32)


def apply_fmllr(transform: Floats, frames: Floats) -> Floats:
    """(frames, dimension) in float32."""
    transform = np.asarray(transform, np.float32)
    return np.asarray(frames, np.float32) @ transform[:, :-1].T + transform[:, -1]


def log_determinant(transform: Floats) -> float:
    """What to add to each transformed frame's log-likelihood, to compare it with another transform's."""
    return float(np.linalg.slogdet(transform[:, :-1].astype(float))[1])


def silence_weights(model: AcousticModel, silence_phones: frozenset[int], weight: float = 0.0) -> Floats:
    """(pdfs,) `weight` for the pdfs of silence and 1 for the others, as in Kaldi's weight-silence-post."""
    silent = [silence_phones.issuperset(model.unit_phones[name]) for name in model.units]
    return np.repeat(np.where(silent, weight, 1.0), np.diff(model.first_pdfs))


def pool_posteriors(
    model: AcousticModel, frames: Floats, occupancy: Occupancy, pdf_weights: Floats | None = None
) -> scipy.sparse.csr_array:
    """(frames, gaussians) the posteriors of the model's Gaussians, which are numbered unit after unit."""
    rows, pdfs, shares = occupancy[:3]
    if pdf_weights is not None:
        shares = shares * pdf_weights[pdfs]
    kept = shares > 0
    values, *places = gaussian_posteriors(frames, rows[kept], pdfs[kept], shares[kept], model_mixtures(model))
    return scipy.sparse.csr_array((values, places), shape=(len(frames), model.gaussians))


def accumulate_fmllr(
    model: AcousticModel,
    frames: Floats,
    occupancy: Occupancy,
    pdf_weights: Floats | None = None,
    transform: Floats | None = None,
) -> FmllrStats:
    """The statistics of one speaker's untransformed `frames`. `aligned_occupancy` takes an alignment.

    Within a pdf, Gaussians share a frame by how they score it under the speaker's `transform` so far.
    Without one the alignment model scores the frame as it is, as in Kaldi's gmm-est-fmllr-gpost.
    """
    if transform is None:
        posteriors = pool_posteriors(model.alignment_model, frames, occupancy, pdf_weights)
    else:
        posteriors = pool_posteriors(model, apply_fmllr(transform, frames), occupancy, pdf_weights)
    visited = np.flatnonzero(np.diff(posteriors.indptr))
    posteriors, parameters = posteriors[visited], model_mixtures(model).parameters
    extended = np.column_stack([frames[visited], np.ones(len(visited))]).astype(np.float32)
    stats = _no_stats(model)
    for start in range(0, len(visited), _BLOCK):
        shares, block = posteriors[start : start + _BLOCK], extended[start : start + _BLOCK]
        stats += _weighted(float(shares.sum(dtype=float)), shares @ parameters, block, _outer_products(block))
    return stats


def fmllr_prior(model: AcousticModel, frames: float = PRIOR_FRAMES) -> FmllrStats:
    """The statistics to expect of so many frames from the model itself, whose best transform is the identity.

    Added to a speaker's, they are a conjugate prior, and the estimate is MAP.
    """
    return _expected_stats(model).scaled(frames)


def estimate_fmllr(stats: FmllrStats, start: Floats | None = None, iterations: int = ITERATIONS) -> Floats:
    """The float32 transform that maximises the likelihood, found from `start` or else the identity.

    Add `fmllr_prior` to the statistics first. Without it, too few frames to settle a transform give `start`.
    """
    dimension = len(stats.linear)
    transform = np.array(identity_transform(dimension) if start is None else start, float, order="C")
    quadratic = stats.quadratic[:, _triangle_places(dimension + 1)]
    couplings: Floats = np.zeros((dimension, dimension + 1, 0))
    if len(quadratic) > dimension:
        blocks, diagonal = quadratic[_triangle_places(dimension)], np.arange(dimension)
        quadratic = blocks[diagonal, diagonal]
        blocks[diagonal, diagonal] = 0
        couplings = np.ascontiguousarray(blocks.transpose(0, 2, 1, 3)).reshape(dimension, dimension + 1, -1)
    if stats.count > dimension + 1 and _positive_definite(quadratic):
        inverse = np.ascontiguousarray(np.linalg.inv(transform[:, :-1]))
        inverse_quadratic = np.ascontiguousarray(np.linalg.inv(quadratic))
        linear = np.ascontiguousarray(stats.linear)
        update_rows(transform, inverse, stats.count, linear, inverse_quadratic, couplings, iterations)
    return transform.astype(np.float32)


def speaker_transform(
    model: AcousticModel,
    frames: Floats,
    pdfs: Ints,
    pdf_weights: Floats,
    start: Floats | None = None,
    iterations: int = ITERATIONS,
    prior_frames: float | None = None,
    loose_offsets: bool = False,
) -> Floats:
    """The MAP transform of one speaker's untransformed `frames`, aligned to (frames,) `pdfs` or to -1.

    `start` is the speaker's transform so far. Unless `prior_frames` is given, the prior grows as speech gets
    scarce: a few words hold only a few phones, and a transform that suits those distorts the others.
    `loose_offsets` have a weak prior, and so can undo the error in a mean taken from one utterance.
    """
    rows = np.flatnonzero(pdfs >= 0)
    rows = rows[:: len(rows) // _MOST_FRAMES + 1]
    occupancy = Occupancy(rows, pdfs[rows], np.ones(len(rows), np.float32), np.zeros(0))
    stats = accumulate_fmllr(model, frames, occupancy, pdf_weights, start)
    if prior_frames is None:
        prior_frames = PRIOR_FRAMES * max(1.0, _VARIED_FRAMES / max(stats.count, 1.0))
    transform = estimate_fmllr(stats + fmllr_prior(model, prior_frames), start, iterations)
    if loose_offsets:
        transform[:, -1] = best_offsets(stats + fmllr_prior(model, _OFFSET_PRIOR_FRAMES), transform)
    return transform


def best_offsets(stats: FmllrStats, transform: Floats) -> Floats:
    """(dimension,) the offsets that maximise the likelihood, given the rest of `transform`."""
    dimension = len(transform)
    sums = stats.quadratic[:, _triangle_places(dimension + 1)[-1]]  # of extended frames
    if len(sums) > dimension:
        blocks = sums[_triangle_places(dimension)]
    else:
        blocks = np.eye(dimension)[:, :, None] * sums
    explained = np.einsum("ijk,jk->i", blocks[..., :-1], transform[:, :-1])
    return np.linalg.solve(blocks[..., -1], stats.linear[:, -1] - explained)


@once_each
def _expected_stats(model: AcousticModel) -> FmllrStats:
    """Of one frame, drawn from the pdfs as often as training used them."""
    units, stats = model.units.values(), _no_stats(model)
    parameters = iter(
        np.split(model_mixtures(model).parameters, np.cumsum([len(unit.gaussians) for unit in units]))
    )
    dimension = model.pipeline.dimension
    places = _triangle_places(dimension + 1)[:-1, :-1]
    for unit in units:
        counts, pool = (unit.occupancy + 1e-3) @ unit.weights, unit.gaussians
        means = np.column_stack([pool.means, np.ones(len(pool))]).astype(float)
        products = _outer_products(means)
        products[:, places if pool.full else places.diagonal()] += pool.covariances
        stats += _weighted(float(counts.sum()), counts[:, None] * next(parameters), means, products)
    return stats.scaled(1 / stats.count)


def _no_stats(model: AcousticModel) -> FmllrStats:
    dimension, terms = model.pipeline.dimension, model_mixtures(model).parameters.shape[1]
    products = (dimension + 1) * (dimension + 2) // 2
    return FmllrStats(0.0, np.zeros((dimension, dimension + 1)), np.zeros((terms - 1 - dimension, products)))


def _weighted(count: float, parameters: Floats, extended: Floats, products: Floats) -> FmllrStats:
    """Each row of `parameters` is a sum of Gaussians' natural parameters, weighted by their posteriors."""
    size = extended.shape[1]
    precisions = -2 * parameters[:, size:]
    if precisions.shape[1] >= size:  # an element off the diagonal stands for its mirror image too
        precisions[:, np.not_equal(*np.triu_indices(size - 1))] /= 2
    return FmllrStats(count, parameters[:, 1:size].T @ extended, precisions.T @ products)


def _outer_products(vectors: Floats) -> Floats:
    """(vectors, products) the upper triangle of each vector's outer product with itself."""
    columns = np.ascontiguousarray(vectors.T)
    return np.concatenate([columns[i] * columns[i:] for i in range(len(columns))]).T


def _triangle_places(size: int) -> Ints:
    """(size, size) where each element of a symmetric matrix lies in its upper triangle."""
    rows, columns = np.triu_indices(size)
    places = np.empty((size, size), int)
    places[rows, columns] = places[columns, rows] = np.arange(len(rows))
    return places


def _positive_definite(matrices: Floats) -> bool:
    """Clearly so, given that their sums were made in float32."""
    try:
        pivots = np.linalg.cholesky(matrices).diagonal(axis1=1, axis2=2) ** 2
    except np.linalg.LinAlgError:
        return False
    return bool((pivots > 1e-6 * matrices.diagonal(axis1=1, axis2=2)).all())
