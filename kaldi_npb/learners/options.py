"""Each method's options. A field is also a flag of `train`, so this module imports nothing heavy."""

from dataclasses import dataclass, field, fields
from typing import Any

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
class GrowOptions(Options):
    pass


@dataclass(frozen=True)
class BaumWelchOptions(Options):
    states: int = option(0, "States in each unit; 0 gives a phone three, and a word more.", low=0, high=1000)
    gaussians: int = option(16, "Gaussians in each state.", low=1, high=10_000)
    covariance: str = covariance()
