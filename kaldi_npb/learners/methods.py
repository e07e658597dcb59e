"""The table of methods. A method's module has `stages(options)`, which follow the flat start."""

from typing import NamedTuple

from kaldi_npb.learners import options


class Method(NamedTuple):
    module: str  # within kaldi_npb.learners, imported only when it is used
    options: type[options.Options]


METHODS = {
    "grow": Method("grow", options.GrowOptions),
    "dhdphmm": Method("dhdphmm", options.DhdphmmOptions),
    "hdphmm": Method("dhdphmm", options.HdphmmOptions),
    "variational": Method("variational", options.VariationalOptions),
    "baum-welch": Method("baum_welch", options.BaumWelchOptions),
}
DEFAULT_METHOD = "grow"
