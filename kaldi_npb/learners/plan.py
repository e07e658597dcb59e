"""The stages of a whole run."""

import importlib

from kaldi_npb.learners.bootstrap import flat_start
from kaldi_npb.learners.job import Stage
from kaldi_npb.learners.methods import METHODS
from kaldi_npb.learners.options import Options


def plan(method: str, options: Options, context: str = "none", transform: str = "none") -> list[Stage]:
    module = importlib.import_module(f"kaldi_npb.learners.{METHODS[method].module}")
    return [flat_start(), *module.stages(options)]
