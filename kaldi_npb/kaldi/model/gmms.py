"""Kaldi's `AmDiagGmm`: the mixtures that follow the transition model in `final.mdl`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.kaldi.streams import Reader, Writer


class Gmm(NamedTuple):
    weights: Floats  # (gaussians,)
    means: Floats  # (gaussians, dimension)
    variances: Floats  # (gaussians, dimension)

    @property
    def log_determinants(self) -> Floats:
        """(gaussians,) of 2π times each covariance."""
        return np.log(2 * np.pi * self.variances).sum(axis=1)


def pdf_columns(exported: AcousticModel) -> Ints:
    """(Kaldi's pdfs,) the pdf of an exported model that each of Kaldi's pdf ids stands for."""
    assert exported.kaldi_pdfs is not None
    return np.unique(exported.kaldi_pdfs, return_index=True)[1]


def gmms_of(model: AcousticModel) -> list[Gmm]:
    """An exported model's mixtures by Kaldi's pdf id, each with its own copies of the Gaussians."""
    gmms = [
        Gmm(row[row > 0], unit.gaussians.means[row > 0], unit.gaussians.variances[row > 0])
        for unit in model.units.values()
        for row in unit.weights
    ]
    return [gmms[pdf] for pdf in pdf_columns(model)]


def write_gmms(gmms: Sequence[Gmm], out: Writer) -> None:
    for token, value in (("<DIMENSION>", gmms[0].means.shape[1]), ("<NUMPDFS>", len(gmms))):
        out.tokens(token)
        out.integers(value)
    for gmm in gmms:
        scaled = gmm.means / gmm.variances
        constants = np.log(gmm.weights) - (gmm.log_determinants + (gmm.means * scaled).sum(axis=1)) / 2
        out.tokens("<DiagGMM>")
        out.newline()
        tokens = ("<GCONSTS>", "<WEIGHTS>", "<MEANS_INVVARS>", "<INV_VARS>")
        for token, values in zip(tokens, (constants, gmm.weights, scaled, 1 / gmm.variances), strict=True):
            out.tokens(token)
            out.array(values)
        out.tokens("</DiagGMM>")
        out.newline()


def read_gmms(source: Reader) -> list[Gmm]:
    if source.peek().startswith(("<Nnet", "<SGMM")):
        raise source.error(
            "the model is a neural network or an SGMM, and only diagonal GMMs can be imported",
            "Give the GMM system that made its alignments.",
        )
    source.expect("<DIMENSION>")
    dimension = source.integer(1)
    source.expect("<NUMPDFS>")
    return [_read_gmm(source, dimension) for _ in range(source.count())]


def _read_gmm(source: Reader, dimension: int) -> Gmm:
    source.expect("<DiagGMM>", "<DiagGMMBegin>")
    if source.expect("<GCONSTS>", "<WEIGHTS>") == "<GCONSTS>":
        source.vector(finite=False)  # Kaldi too works these out again
        source.expect("<WEIGHTS>")
    weights = source.vector()
    source.expect("<MEANS_INVVARS>")
    scaled = source.matrix()
    source.expect("<INV_VARS>")
    precisions = source.matrix()
    source.expect("</DiagGMM>", "<DiagGMMEnd>")
    if not scaled.shape == precisions.shape == (len(weights), dimension):
        raise source.error("a mixture's weights, means and variances differ in size")
    if (weights < 0).any() or not weights.any() or (precisions <= 0).any():
        raise source.error("a mixture has a negative weight, no weight, or a variance that is not positive")
    gmm = Gmm(weights, scaled / precisions, 1 / precisions)
    if max(np.abs(gmm.means).max(), gmm.variances.max()) > np.finfo(np.float32).max:
        raise source.error("a mean or a variance is too large for single precision")
    return gmm
