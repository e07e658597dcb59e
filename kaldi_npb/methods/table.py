"""The table of methods. A method's module has `stages(options)` and `fit_unit(segments, options, rng)`."""

from typing import NamedTuple

from kaldi_npb.methods import options


class Method(NamedTuple):
    module: str  # within kaldi_npb.methods, imported only when it is used
    options: type[options.Options]


METHODS = {
    "grow": Method("grow", options.GrowOptions),
    "dhdphmm": Method("dhdphmm", options.DhdphmmOptions),
    "hdphmm": Method("dhdphmm", options.HdphmmOptions),
    "variational": Method("variational", options.VariationalOptions),
    "split-merge": Method("split_merge", options.SplitMergeOptions),
    "bayes-net": Method("bayes_net", options.BayesNetOptions),
    "flatten-prune": Method("flatten_prune", options.FlattenPruneOptions),
    "baum-welch": Method("baum_welch", options.BaumWelchOptions),
}
DEFAULT_METHOD = "grow"
