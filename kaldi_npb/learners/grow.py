from kaldi_npb.learners import baum_welch
from kaldi_npb.learners.job import Stage
from kaldi_npb.learners.options import BaumWelchOptions, GrowOptions


def stages(options: GrowOptions) -> list[Stage]:
    return baum_welch.stages(BaumWelchOptions())
