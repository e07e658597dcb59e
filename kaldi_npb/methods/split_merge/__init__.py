"""Petrov, Pauls and Klein: one Gaussian a state, and states that are split and then merged back."""

from kaldi_npb.methods.split_merge.training import fit_unit, stages

__all__ = ["fit_unit", "stages"]
