"""Reads `training.json` into checked types, so that a damaged file fails here and not in a figure."""

import json
import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from kaldi_npb.arrays import Floats, Ints
from kaldi_npb.corpus.text.lines import read_text
from kaldi_npb.errors import InputError
from kaldi_npb.training.record import FORMAT_VERSION


class Round(NamedTuple):
    stage: str
    log_likelihood: float
    settled: bool
    states: int
    gaussians: int


class Chain(NamedTuple):
    log_likelihood: float
    states: int
    gaussians: int


class Example(NamedTuple):
    id: str
    features: Floats  # (frames, raw dimension)
    bounds: Ints  # (segments + 1,)
    units: list[str]  # of each segment
    states: Ints  # (frames,)


class Discovery(NamedTuple):
    units: list[int]  # in use after each sweep
    max_units: int


@dataclass(frozen=True, eq=False)
class Record:
    utterances: int
    frames: int
    skipped: dict[str, str]
    history: list[Round]
    chains: dict[str, list[Chain]]
    discovery: Discovery | None
    scarce_units: list[str]
    capped_units: list[str]
    durations: dict[str, Ints]
    median_score: float
    worst_utterances: dict[str, float]
    example: Example | None


def read_record(path: Path) -> Record | None:
    """None if there is no such file, as after `import`."""
    if not path.exists():
        return None
    try:
        content = json.loads(read_text(path))
        if content["version"] > FORMAT_VERSION:
            raise InputError(f"{path}: was written by a later release.\nUpgrade kaldi-npb.")
        return _record(content)
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError) as error:
        raise InputError(
            f"{path}: is not a whole record of training ({type(error).__name__}: {error}).\n"
            "Copy it again, or remove it to see the model alone."
        ) from None


def _record(content: dict[str, Any]) -> Record:
    findings = content["findings"]
    rounds = [
        Round(str(r["stage"]), float(r["log_likelihood"]), bool(r["settled"]), *_sizes(r))
        for r in content["history"]
    ]
    found = findings.get("discovery")
    return Record(
        utterances=int(content["utterances"]),
        frames=int(content["frames"]),
        skipped={name: str(reason) for name, reason in content["skipped"].items()},
        history=[each for each in rounds if math.isfinite(each.log_likelihood)],
        chains={
            name: [Chain(float(chain["log_likelihood"]), *_sizes(chain)) for chain in chains]
            for name, chains in findings.get("chains", {}).items()
            if len(chains) > 1
        },
        discovery=Discovery(_counts(found["units"], 1).tolist(), int(found["max_units"])) if found else None,
        scarce_units=[str(name) for name in content["scarce_units"]],
        capped_units=[str(name) for name in content["capped_units"]],
        durations={name: _counts(counts) for name, counts in content["durations"].items()},
        median_score=float(content["median_score"]),
        worst_utterances={name: float(score) for name, score in content["worst_utterances"].items()},
        example=_example(content["example"]) if content["example"] and content["example"]["units"] else None,
    )


def _sizes(entry: dict[str, Any]) -> tuple[int, int]:
    states, gaussians = _counts([entry["states"], entry["gaussians"]]).tolist()
    return states, gaussians


def _counts(values: list[int], fewest: int = 0) -> Ints:
    counts = np.array(values, int)
    if counts.ndim != 1 or len(counts) < fewest or (counts < 0).any():
        raise ValueError("a list of counts holds something else")
    return counts


def _example(content: dict[str, Any]) -> Example:
    features, bounds, states = (
        np.array(content["features"], float),
        _counts(content["bounds"]),
        _counts(content["states"]),
    )
    units = [str(name) for name in content["units"]]
    in_step: object = len(bounds) == len(units) + 1 and bounds[-1] == len(states) == len(features)
    in_step = in_step and bounds[0] == 0 and (np.diff(bounds) > 0).all()
    if not (in_step and features.ndim == 2 and features.size and np.isfinite(features).all()):
        raise ValueError("the example's parts disagree")
    return Example(str(content["id"]), features, bounds, units, states)
