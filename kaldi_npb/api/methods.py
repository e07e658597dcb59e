"""An estimator for each method. Its parameters are the flags of `kaldi-npb train`, and `random_state`."""

from typing import Any

from kaldi_npb.api.estimator import Estimator

# Sequences in general may revisit their states, and their frames do not overlap as those of speech do.
_ANY_SEQUENCES: dict[str, Any] = {
    "structure": "ergodic",
    "frame_weight": 1.0,
    "branch_weight": 1.0,
    "merge_every": 3,
    "without": ("rounds", "unit_frames", "widening"),
}
# One HMM is cheap, so its sampler can afford to be more thorough than those of a whole phone set.
_SAMPLING: dict[str, Any] = _ANY_SEQUENCES | {"chains": 2, "sweeps": 30, "burn_in": 0.8}


class GrowHMM(Estimator, method="grow", without=("leaf_cost", "widening")):
    """The default method of `train`: a left-to-right HMM that grows to the size that the data bears."""


class DHDPHMM(Estimator, method="dhdphmm", max_gaussians=200, **_SAMPLING):
    """Harati and Picone's sticky HDP-HMM whose states share one pool of Gaussians, by Gibbs sampling."""


class HDPHMM(Estimator, method="hdphmm", **_SAMPLING):
    """The sticky HDP-HMM in which each state has its own Gaussians, by Gibbs sampling."""


class VariationalHMM(Estimator, method="variational", **_ANY_SEQUENCES):
    """Ding and Ou's HMM with stick-breaking priors, by variational Bayes."""


class SplitMergeHMM(Estimator, method="split-merge", without=("crossings",)):
    """A chain whose states are split in two, and merged again where that gains little."""


class BayesNetHMM(Estimator, method="bayes-net", without=("variables", "pitch_levels")):
    """A chain in which the previous frame or state chooses among a state's Gaussians in training."""


class FlattenPruneHMM(Estimator, method="flatten-prune"):
    """Gagnon and Rouat's HMM: each Gaussian of a chain becomes a state, and unlikely arcs are pruned."""


class BaumWelchHMM(Estimator, method="baum-welch"):
    """The baseline: a chain of `states` states, with `gaussians` Gaussians in each."""
