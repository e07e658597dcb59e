"""The stages of a whole run."""

import importlib

from kaldi_npb.methods.grow.retying import retying_stages
from kaldi_npb.methods.options import GrowOptions, Options
from kaldi_npb.methods.table import METHODS
from kaldi_npb.stages.flat_start import flat_start
from kaldi_npb.stages.job import Stage


def plan(method: str, options: Options, context: str = "none", transform: str = "none") -> list[Stage]:
    """With context or a transform, the method learns the topologies, and `grow` the final mixtures."""
    stages = importlib.import_module(f"kaldi_npb.methods.{METHODS[method].module}").stages(options)
    plain = context == transform == "none"
    if isinstance(options, GrowOptions):  # it has a start of its own, and two last stages that only polish
        stages = stages if plain else stages[:-2]
    else:
        stages = [flat_start(), *stages]
    return (
        stages
        if plain
        else stages + retying_stages(retying_options(options), context != "none", transform != "none")
    )


def retying_options(options: Options) -> GrowOptions:
    """Another method's own cap on Gaussians is too low for tied pdfs, so only one that the user set holds."""
    if isinstance(options, GrowOptions):
        return options
    chosen = options.max_gaussians != type(options)().max_gaussians
    cap = options.max_gaussians if chosen else GrowOptions().max_gaussians
    return GrowOptions(max_states=options.max_states, max_gaussians=cap)
