"""Markov and Nakamura: mixtures indexed by variables that are seen in training and hidden in decoding."""

from kaldi_npb.methods.bayes_net.training import fit_unit, stages

__all__ = ["fit_unit", "stages"]
