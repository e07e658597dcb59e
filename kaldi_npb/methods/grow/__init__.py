"""The default method. It grows each unit's chain, and each state's mixture, while held-out speakers gain."""

from kaldi_npb.methods.grow.one_unit import fit_unit
from kaldi_npb.methods.grow.schedule import stages

__all__ = ["fit_unit", "stages"]
