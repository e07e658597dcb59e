"""New pdfs for a trained model's topologies: tied across contexts, on transformed features, or both."""

from functools import partial

from kaldi_npb.hmm.model import AcousticModel
from kaldi_npb.methods.grow.schedule import grow_once, mixtures_stage
from kaldi_npb.methods.options import GrowOptions
from kaldi_npb.stages.job import Job, Outcome, Stage
from kaldi_npb.stages.lda_mllt import with_lda, with_mllt
from kaldi_npb.stages.mixtures import single_gaussians
from kaldi_npb.stages.tree.tying import with_trees

_TURNS = 3  # updates of MLLT while the mixtures grow


def retying_stages(options: GrowOptions, context: bool, transform: bool) -> list[Stage]:
    first = Stage("context" if context else "lda", partial(_retie, options, context, transform), 1, cost=6)
    turning = [Stage("mllt", partial(_turn, options), _TURNS, cost=2)] if transform else []
    return [first, *turning, mixtures_stage(options)]


def _retie(
    options: GrowOptions, context: bool, transform: bool, job: Job, model: AcousticModel, round_: int
) -> Outcome:
    job.align(model)
    if context:
        model = with_trees(job, model, options.leaf_cost)
    if transform:
        model = with_lda(job, model)
        for step in range(2):
            model = with_mllt(job, single_gaussians(job, model), job.rng("lda", step))
        if context:  # the first trees gave LDA its classes
            model = with_trees(job, model, options.leaf_cost)
    return grow_once(options, job, single_gaussians(job, model), weigh=False)


def _turn(options: GrowOptions, job: Job, model: AcousticModel, round_: int) -> Outcome:
    return grow_once(options, job, with_mllt(job, model, job.rng("mllt", round_)), weigh=False)
