"""The list of stages that a run goes through, to be read as a Kaldi recipe's run.sh."""

import importlib

from kaldi_npb.methods.chains import most_states
from kaldi_npb.methods.table import METHODS
from kaldi_npb.stages.boundaries import boundaries
from kaldi_npb.stages.flat_start import soft_start
from kaldi_npb.stages.fmllr import alignment_model, fmllr
from kaldi_npb.stages.job import Stage
from kaldi_npb.stages.lda_mllt import lda, mllt
from kaldi_npb.stages.mixtures import last_em, leaf_mixtures
from kaldi_npb.stages.mmi import mmi
from kaldi_npb.stages.passes import alignment
from kaldi_npb.stages.tree import tree
from kaldi_npb.stages.widening import widening
from kaldi_npb.training.settings import Settings


def plan(settings: Settings, method_first: bool = False) -> list[Stage]:
    """The stages in order. A method learns best on the final features, so the transforms come before it.

    `method_first` is the order of release 0.1.0, in which its checkpoints go on.
    """
    options, shared = settings.options(), settings.stage_options()
    method = importlib.import_module(f"kaldi_npb.methods.{METHODS[settings.method].module}").stages(options)
    adapted, transformed, width = settings.adapt == "fmllr", settings.transform == "lda-mllt", shared.widening

    transforms = [lda(shared.leaf_cost), mllt(3, width)] if transformed else []
    if adapted:
        transforms.append(fmllr(3, width))
    stages = [soft_start(most_states(options), width)]
    stages += [*method, *transforms] if method_first else [*transforms, *method]
    if settings.context == "triphone":
        stages.append(tree(shared.leaf_cost, width))
    if settings.context == "triphone" or (method_first and transformed):
        stages.append(leaf_mixtures(shared.gaussian_cost, shared.max_gaussians, width))
        if adapted or transformed:
            stages.append(fmllr(1, width) if adapted else mllt(1, width))
        stages.append(last_em(3, width))
    last = [widening(width)] if width and not adapted else []
    if settings.discriminative == "mmi":
        # Grown mixtures are broad, and gain by longer steps, with which the others overshoot.
        last.append(mmi(2 if (settings.method, settings.context) == ("grow", "none") else 1))
    stages += [alignment(), *last] if last else []
    if adapted:
        stages.append(alignment_model())
    if settings.preset == "align":
        stages.append(boundaries())
    return stages
