"""The mixtures of all pdfs as flat arrays, so that one step of EM is a few array operations."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from kaldi_npb.arrays import Bools, Floats, Ints
from kaldi_npb.estimate.gaussians import STRONG, fit_gaussians, overall_gaussian
from kaldi_npb.hmm.model import Gaussians, Unit
from kaldi_npb.kernels.mixtures import Mixtures
from kaldi_npb.kernels.moments import natural_parameters

_STEP = 0.2  # standard deviations between a Gaussian and each of its halves


class Gmms(NamedTuple):
    """Diagonal Gaussians in the order of their pdfs. Every pdf has at least one, and shares none."""

    pdfs: Ints  # (gaussians,)
    frames: Floats  # (gaussians,) above zero; they are the weights, up to a factor for each pdf
    gaussians: Gaussians

    @property
    def weights(self) -> Floats:
        return self.frames / np.bincount(self.pdfs, self.frames)[self.pdfs]

    def take(self, index: Ints) -> "Gmms":
        return Gmms(self.pdfs[index], self.frames[index], self.gaussians.take(index))

    def mixtures(self) -> Mixtures:
        parameters = natural_parameters(self.gaussians.means, self.gaussians.covariances)
        first = np.searchsorted(self.pdfs, np.arange(self.pdfs[-1] + 2))
        return Mixtures(parameters, first, np.arange(len(self.pdfs)), np.log(self.weights).astype(np.float32))


def fit_gmms(moments: Floats, pdfs: Ints, widening: float = 0.0) -> Gmms:
    """One Gaussian for each row of `moments`. Each variance gains `widening` times that of all the frames."""
    overall = overall_gaussian(moments, moments.shape[1] // 2)
    pool = fit_gaussians(moments, pdfs, overall, STRONG._replace(widening=widening))
    return Gmms(pdfs, moments[:, 0] + 1e-3, pool)


def split(gmms: Gmms, chosen: Bools, rng: Generator) -> Gmms:
    """Each chosen Gaussian gives way to two, a little apart."""
    index = np.repeat(np.arange(len(chosen)), 1 + chosen)
    wider, signs = gmms.take(index), rng.choice([-1, 1], gmms.gaussians.means.shape)
    sides = chosen[index] * np.where(np.diff(index, prepend=-1), 1, -1)
    wider.gaussians.means[:] += _STEP * sides[:, None] * signs[index] * np.sqrt(wider.gaussians.variances)
    return wider._replace(frames=wider.frames / (1 + chosen[index]))


def ranks(groups: Ints, values: Floats) -> Ints:
    """Each value's place in its group, from 0 for the largest. `groups` must be in order."""
    places = np.empty(len(groups), int)
    places[np.lexsort([-values, groups])] = np.arange(len(groups)) - np.searchsorted(groups, groups)
    return places


def gmms_of(units: Iterable[Unit]) -> Gmms:
    """The units' pdfs, each with its own diagonal copies of the Gaussians that it uses."""
    pdfs, frames, pools, first = [], [], [], 0
    for unit in units:
        rows, columns = np.nonzero(unit.weights)
        pdfs.append(first + rows)
        frames.append(unit.weights[rows, columns] * (unit.occupancy[rows] + 1e-3))
        pools.append(np.stack([unit.gaussians.means[columns], unit.gaussians.variances[columns]]))
        first += unit.pdfs
    return Gmms(np.concatenate(pdfs), np.concatenate(frames), Gaussians(*np.concatenate(pools, axis=1)))


def with_mixtures(unit: Unit, gmms: Gmms, first: int, last: int) -> Unit:
    """The unit with the pdfs from `first` up to `last`."""
    own = gmms.take(np.arange(*np.searchsorted(gmms.pdfs, [first, last])))
    frames = np.zeros((last - first, len(own.pdfs)))
    frames[own.pdfs - first, np.arange(len(own.pdfs))] = own.frames
    occupancy = frames.sum(axis=1)
    return replace(
        unit, weights=frames / occupancy[:, None], gaussians=own.gaussians, occupancy=occupancy, prior=None
    )
