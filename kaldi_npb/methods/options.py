"""Each method's options. A field is also a flag of `train`, so this module imports nothing heavy."""

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar

from kaldi_npb.errors import InputError


def option(
    default: Any,
    help: str,
    choices: tuple[str, ...] = (),
    low: float | None = None,
    high: float | None = None,
) -> Any:
    """Methods that have a field of the same name share one flag, with the first one's help."""
    return field(default=default, metadata={"help": help, "choices": choices, "low": low, "high": high})


def max_states(default: int) -> Any:
    return option(default, "The most states that a unit may have.", low=1, high=1000)


def max_gaussians(default: int) -> Any:
    return option(default, "The most Gaussians that a unit may have.", low=1, high=100_000)


def covariance(default: str = "diagonal") -> Any:
    return option(default, "Stock Kaldi decodes only diagonal Gaussians.", ("diagonal", "full"))


def widening() -> Any:
    return option(0.3, "How much variances widen for speakers yet unheard.", low=0, high=100)


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


@dataclass(frozen=True)
class Options:
    max_states: int = max_states(64)
    max_gaussians: int = max_gaussians(4096)

    def __post_init__(self) -> None:
        for item in fields(self):
            value, rules = getattr(self, item.name), item.metadata
            if rules["choices"] and value not in rules["choices"]:
                wanted = "one of " + ", ".join(rules["choices"])
            elif rules["low"] is not None and not value >= rules["low"]:
                wanted = f"at least {rules['low']}"
            elif rules["high"] is not None and not value <= rules["high"]:
                wanted = f"at most {rules['high']}"
            else:
                continue
            raise InputError(f"{flag_of(item.name)} is {value}.\nIt must be {wanted}.")


@dataclass(frozen=True)
class StageOptions(Options):
    """Those of the stages before and after a method, which every method accepts."""

    max_gaussians: int = max_gaussians(20_000)
    gaussian_cost: float = option(10.0, "The nats that a Gaussian must gain on held-out speakers.", low=0)
    leaf_cost: float = option(50.0, "The same for a leaf, with --context triphone.", low=0)
    widening: float = widening()


@dataclass(frozen=True)
class GrowOptions(StageOptions):
    state_cost: float = option(1.5, "The nats that a state must gain on each held-out segment.", low=0)


@dataclass(frozen=True)
class BaumWelchOptions(Options):
    states: int = option(0, "States in each unit; 0 gives a phone three, and a word more.", low=0, high=1000)
    gaussians: int = option(16, "Gaussians in each state.", low=1, high=10_000)
    covariance: str = covariance()


STRUCTURES = ("lr", "lr-loops", "lr-first", "lr-strict", "ergodic")


@dataclass(frozen=True)
class NonparametricOptions(Options):
    """What `dhdphmm`, `hdphmm` and `variational` share."""

    max_states: int = max_states(24)
    max_gaussians: int = max_gaussians(1024)
    structure: str = option("lr", "The arcs that a unit may have; lr is left to right.", STRUCTURES)
    shortest_path: int = option(
        0, "The fewest frames in a unit; 0 goes by held-out speakers.", low=0, high=1000
    )
    exits: str = option("bayesian", "How the exit probabilities are estimated.", ("bayesian", "ml"))
    frame_weight: float = option(0.87, "How much of an observation one frame is.", low=0.001, high=1)
    branch_weight: float = option(
        10.0, "How many times a decoder counts a choice between arcs.", low=1, high=1000
    )
    covariance_prior: float = option(
        0.0, "The weight of the covariances' prior, in frames; 0 goes by the dimension.", low=0, high=1e6
    )
    merge_every: int = option(2, "Sweeps or updates between merges; 0 never merges.", low=0)
    prune_below: float = option(0.02, "Drop arcs and weights rarer than this share.", low=0, high=1)
    unit_frames: int = option(40_000, "The most frames from which a unit's shape is learned.", low=100)
    rounds: int = option(1, "Rounds of alignment and learning.", low=1, high=100)
    em_steps: int = option(6, "Steps of EM once the shape is learned.", low=0, high=1000)
    widening: float = widening()


@dataclass(frozen=True)
class DhdphmmOptions(NonparametricOptions):
    shared_pool: ClassVar[bool] = True

    max_gaussians: int = max_gaussians(400)
    covariance: str = covariance()
    chains: int = option(1, "Markov chains for each unit, of which the best is kept.", low=1, high=1000)
    sweeps: int = option(14, "Gibbs sweeps in each chain.", low=1)
    burn_in: float = option(0.86, "The share of the sweeps that is left out of the average.", low=0, high=1)


@dataclass(frozen=True)
class HdphmmOptions(DhdphmmOptions):
    shared_pool: ClassVar[bool] = False

    max_gaussians: int = max_gaussians(1024)


@dataclass(frozen=True)
class VariationalOptions(NonparametricOptions):
    updates: int = option(20, "Variational updates in each round.", low=1)
    concentration: float = option(1.0, "The stick-breaking priors' concentration.", low=0.001, high=1e6)
    gaussian_prior: str = option(
        "empirical", "From each unit's frames, or Ding and Ou's constants.", ("empirical", "paper")
    )


def first_states() -> Any:
    return option(0, "States in each unit's chain; 0 gives a phone three, and a word more.", low=0, high=1000)


@dataclass(frozen=True)
class SplitMergeOptions(Options):
    max_states: int = max_states(256)
    states: int = first_states()
    covariance: str = covariance()
    covariance_prior: float = option(30.0, "The covariances' prior, in frames.", low=0.1, high=1e6)
    rounds: int = option(4, "Rounds of splitting and merging.", low=0, high=10)
    splitting: str = option("gradual", "Split in two each round, or all at once.", ("gradual", "direct"))
    merge_share: float = option(0.25, "The share of each round's splits that is undone.", low=0, high=1)
    merge_loss: str = option("estimated", "How a merge's loss is found.", ("estimated", "exact"))
    frame_weight: float = option(0.2, "The power that flattens emissions.", low=0.001, high=1)
    prune_below: float = option(0.02, "Drop arcs rarer than this share.", low=0, high=1)
    crossings: str = option("learned", "Transitions between neighbouring units' states.", ("learned", "none"))


NETWORKS = ("previous-frame", "previous-state", "gender-pitch", "own")


@dataclass(frozen=True)
class BayesNetOptions(Options):
    states: int = first_states()
    gaussians: int = option(16, "Gaussians in each state; for bayes-net, on average.", low=1, high=10_000)
    network: str = option("previous-frame", "The variables that index a state's Gaussians.", NETWORKS)
    variables: str = option("", "FILE,...: your own variables, by speaker, utterance or frame.")
    codebook: int = option(256, "Codes for the previous frame.", low=1, high=4096)
    pitch_levels: int = option(4, "Levels of pitch, of which one means unvoiced.", low=2, high=256)
    tie_below: int = option(3, "Cases with fewer frames share a Gaussian.", low=1)


@dataclass(frozen=True)
class FlattenPruneOptions(Options):
    max_states: int = max_states(256)
    states: int = first_states()
    gaussians: int = option(16, "Gaussians in each state before flattening.", low=1, high=1000)
    prune_threshold: float = option(0.0, "Prune arcs no likelier than this; 0 searches.", low=0, high=1)
    covariance_prior: float = option(30.0, "The covariances' prior, in frames.", low=0.1, high=1e6)
    frame_weight: float = option(0.4, "The power that flattens emissions.", low=0.001, high=1)
    feedback: int = option(0, "Times to train again from equal arcs.", low=0, high=100)
