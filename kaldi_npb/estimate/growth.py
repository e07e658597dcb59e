"""Mixtures grow for as long as speakers who were held out of their estimates gain by it."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.random import Generator, default_rng

from kaldi_npb.arrays import Bools, Floats, Ints, starts_of
from kaldi_npb.estimate.gmms import Gmms, fit_gmms, ranks, split
from kaldi_npb.estimate.stats import tempered
from kaldi_npb.kernels.mixtures import Mixtures

FOLDS = 3
TEMPERING = 0.7  # the power of the likelihoods by which a pdf's Gaussians share a frame
_STEPS = 3  # of EM, after a split
_FRAMES_TO_SPLIT = 30
_FRAMES_TO_STAY = 2
_FEWEST_DOUBLINGS = 3  # of the mixtures, after which their gains should only fall
_TOO_STEADY = 0.85  # a doubling's gain over the average of those before it; AN4 has 0.3, and copies 1
_FRAMES_TO_MEMORISE = 300  # a Gaussian; with more, a steady gain is real


class Data(Protocol):
    """Frames that are already shared among the pdfs. Fold f is scored by `mixtures[f % len(mixtures)]`."""

    widening: float  # see `fit_gmms`

    def moments(self, mixtures: list[Mixtures]) -> Floats:
        """(folds, gaussians, terms)"""

    def log_likelihoods(self, mixtures: list[Mixtures]) -> Floats:
        """(pdfs,)"""

    def only(self, pdfs: Bools) -> "Data":
        """Without the frames of the other pdfs."""


class Estimate(NamedTuple):
    """GMMs as the moments from which they come, so that any fold can be left out."""

    pdfs: Ints  # (gaussians,)
    moments: Floats  # (folds, gaussians, terms)
    widening: float

    def gmms(self) -> Gmms:
        return fit_gmms(self.moments.sum(axis=0), self.pdfs, self.widening)

    def held_out(self) -> list[Gmms]:
        """For each fold, the GMMs of the others. A pdf that they hardly have keeps the fold's frames too."""
        total, held_out = self.moments.sum(axis=0), []
        for own in self.moments:
            elsewhere = np.bincount(self.pdfs, own[:, 0]) < 0.8 * np.bincount(self.pdfs, total[:, 0])
            held_out.append(fit_gmms(total - own * elsewhere[self.pdfs, None], self.pdfs, self.widening))
        return held_out

    def take(self, index: Ints) -> "Estimate":
        return Estimate(self.pdfs[index], self.moments[:, index], self.widening)

    def without_empty(self) -> "Estimate":
        frames = self.moments[:, :, 0].sum(axis=0)
        return self.take(np.flatnonzero((frames >= _FRAMES_TO_STAY) | (ranks(self.pdfs, frames) == 0)))


class Growth(NamedTuple):
    estimate: Estimate
    log_likelihood: float  # of a held-out frame
    leaks: bool  # whether nothing was split, because the held-out frames seem to be among the training ones


def estimate(data: Data, held_out: list[Gmms], steps: int = 1) -> Estimate:
    """Cross-validated EM: after the first step, each fold is scored by the Gaussians of the others."""
    moments = data.moments([tempered(gmms.mixtures(), TEMPERING) for gmms in held_out])
    result = Estimate(held_out[0].pdfs, moments, data.widening)
    return result if steps == 1 else estimate(data, result.held_out(), steps - 1)


def grow(data: Data, gmms: Gmms, allowed: Bools, cost: float, rng: Generator, watch: bool = False) -> Growth:
    """Splits the `allowed` Gaussians. A pdf keeps its splits if they gain `cost` each on held-out frames.

    `watch` looks for a leak between the folds. The mixtures must have been trained, not copied from others.
    """
    small, seed = estimate(data, [gmms]), rng.integers(2**63)
    held_out = small.held_out()
    trying = np.bincount(gmms.pdfs, allowed) > 0
    large = estimate(
        data.only(trying), [split(each, allowed, default_rng(seed)) for each in held_out], _STEPS
    )
    before = data.log_likelihoods([each.mixtures() for each in held_out])
    after = data.only(trying).log_likelihoods([each.mixtures() for each in large.held_out()])
    after = np.where(trying, after, before)
    # One fold's gain is no evidence: it would be measured on the frames that made it.
    frames = np.array([np.bincount(gmms.pdfs, fold[:, 0]) for fold in small.moments])
    grows = (after - before > cost * np.bincount(gmms.pdfs, allowed)) & (frames.max(0) < 0.8 * frames.sum(0))
    leaks = watch and _steadiness(small, large, before.sum(), after.sum()) > _TOO_STEADY
    grows &= not leaks
    pdfs = np.concatenate([small.pdfs, large.pdfs])
    kept = np.flatnonzero(np.concatenate([~grows[small.pdfs], grows[large.pdfs]]))
    both = Estimate(pdfs, np.hstack([small.moments, large.moments]), data.widening)
    result = both.take(kept[np.argsort(pdfs[kept], kind="stable")]).without_empty()
    return Growth(result, float(np.where(grows, after, before).sum() / max(frames.sum(), 1)), leaks)


def _steadiness(small: Estimate, large: Estimate, before: float, after: float) -> float:
    """The held-out gain of this doubling of the mixtures, over the average of those from one Gaussian.

    On new speech the gain soon falls. On the training frames it keeps up, as Gaussians close in on single
    frames. A held-out score that keeps up too is following the training score. Gives 0 if it cannot tell.
    """
    sizes = np.bincount(small.pdfs)
    sums = np.add.reduceat(small.moments, starts_of(sizes)[:-1], axis=1)
    frames, single = sums[:, :, 0].sum(axis=0), Estimate(np.arange(len(sizes)), sums, small.widening)
    start = sum(
        (own * gmms.mixtures().parameters).sum() for own, gmms in zip(sums, single.held_out(), strict=True)
    )
    past, present = frames @ np.log2(sizes), frames @ np.log2(np.bincount(large.pdfs) / sizes)
    if frames.sum() > _FRAMES_TO_MEMORISE * len(large.pdfs):
        return 0.0
    if past <= _FEWEST_DOUBLINGS * frames.sum() or present <= frames.sum() / 2 or before <= start:
        return 0.0
    return float((after - before) / present / ((before - start) / past))


def splittable(gmms: Gmms, groups: Ints, most: int | Ints) -> Bools:
    """The Gaussians with enough frames, heaviest first until their group would have `most`.

    `groups` has a number for each pdf, in order. `most` is one number, or one for each Gaussian.
    """
    owners = groups[gmms.pdfs]
    return (gmms.frames >= _FRAMES_TO_SPLIT) & (
        ranks(owners, gmms.frames) < most - np.bincount(owners)[owners]
    )
