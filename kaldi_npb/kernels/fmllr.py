"""The inner loops of fMLLR: Gaussian posteriors, and the row-by-row update."""

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.kernels.compiled import inner_kernel, kernel
from kaldi_npb.kernels.lanes import LANES
from kaldi_npb.kernels.mixtures import Mixtures, Scorer, expand, group, score_members, scorer_for

_LEAST_POSTERIOR = 1e-5


def gaussian_posteriors(
    frames: Floats, rows: Ints, pdfs: Ints, weights: Floats, mixtures: Mixtures
) -> tuple[Floats, Ints, Ints]:
    """Shares each `frames[rows[i]]`, with `weights[i]`, among the Gaussians of `pdfs[i]`.

    Returns the shares that are not negligible, with the frame and the Gaussian of each.
    """
    order, starts = group(pdfs, len(mixtures.first) - 1)
    frames, weights = (np.require(part, np.float32, "CW") for part in (frames, weights[order]))
    room = np.diff(mixtures.first)[pdfs].sum()
    found = np.empty(room, np.float32), np.empty(room, np.int32), np.empty(room, np.int32)
    used = _share(
        frames, rows[order].astype(np.int64), starts, weights, mixtures, scorer_for(mixtures), found
    )
    return found[0][:used], found[1][:used], found[2][:used]


@inner_kernel
def _share(
    frames: Floats,
    rows: Ints,
    starts: Ints,
    weights: Floats,
    mixtures: Mixtures,
    scorer: Scorer,
    found: tuple[Floats, Ints, Ints],
) -> int:
    first, (shares, places, gaussians), used = mixtures.first, found, 0
    for pdf in range(len(first) - 1):
        for start in range(starts[pdf], starts[pdf + 1], LANES):
            end = min(start + LANES, starts[pdf + 1])
            expand(frames, rows[start:end], scorer.terms)
            score_members(mixtures, pdf, scorer)
            for item in range(start, end):
                for member in range(first[pdf + 1] - first[pdf]):
                    posterior = scorer.scores[member, item - start] / scorer.totals[1, item - start]
                    if posterior > _LEAST_POSTERIOR:
                        shares[used], places[used] = posterior * weights[item], rows[item]
                        gaussians[used] = mixtures.gaussians[first[pdf] + member]
                        used += 1
    return used


@kernel
def update_rows(
    transform: Floats,
    inverse: Floats,
    count: float,
    linear: Floats,
    inverse_quadratic: Floats,
    couplings: Floats,
    iterations: int,
) -> None:
    """Gales's (1998) row-by-row ascent, in place. `inverse` is that of the transform's square part.

    `couplings[i]` times the flattened transform is the other rows' pull on row i. It has no columns
    when the covariances are diagonal.
    """
    dimension = len(transform)
    cofactors = np.zeros(dimension + 1)
    for _ in range(iterations):
        for i in range(dimension):
            target = linear[i] - couplings[i] @ transform.ravel() if couplings.shape[2] else linear[i]
            for j in range(dimension):
                cofactors[j] = inverse[j, i]
            direction, row = inverse_quadratic[i] @ cofactors, inverse_quadratic[i] @ target
            square, slope = direction @ cofactors, direction @ target
            # Of the quadratic's two roots, this one gives the larger determinant, and the higher likelihood.
            root = np.sqrt(slope * slope + 4 * square * count)
            step = 2 * count / (slope + root if slope >= 0 else slope - root)
            for j in range(dimension + 1):
                transform[i, j] = row[j] + step * direction[j]
            # Sherman and Morrison's formula keeps the inverse up to date.
            change = transform[i, :dimension] @ inverse
            ratio = change[i]
            change[i] -= 1
            for j in range(dimension):
                for k in range(dimension):
                    inverse[j, k] -= cofactors[j] / ratio * change[k]
