"""Carries a checkpoint of version 1, which release 0.1.0 wrote, over to today's stages."""

from dataclasses import asdict, replace
from typing import Any

from kaldi_npb.training.checkpoint import Checkpoint
from kaldi_npb.training.plan import plan
from kaldi_npb.training.settings import Settings

_RENAMED = {"flat start": "soft start", "widening": "EM", "contrast": "MMI", "lda": "LDA", "mllt": "MLLT"}
_RETYING = ("context", "lda")


def upgraded(settings: Settings, identity: dict[str, Any], old: Checkpoint) -> Checkpoint:
    """The same place in today's list. What that release could not be told has its default."""
    was = old.settings
    then = Settings(method=was["method"], context=was["context"], transform=was["transform"])
    defaults = {"adapt": then.adapt, "discriminative": then.discriminative} | asdict(then.stage_options())
    current = defaults | asdict(then.options()) | was | {"stages": identity["stages"]}
    if any(current.get(name) != value for name, value in identity.items()):
        return replace(old, settings=current)
    stages = plan(settings, method_first=True)
    place, round_ = _place(was["stages"], old.stage, old.round, [stage.name for stage in stages])
    round_ = min(round_, stages[place].rounds - 1) if place < len(stages) else 0
    return replace(old, settings=current, stage=place, round=round_, method_first=True)


def _place(former: list[str], stage: int, round_: int, names: list[str]) -> tuple[int, int]:
    if stage == len(former):
        return len(names), 0
    retying = next((place for place, name in enumerate(former) if name in _RETYING), len(former))
    if stage < retying:
        return names.index(_RENAMED.get(former[stage], former[stage])), round_
    if stage == retying:
        return names.index("LDA" if "LDA" in names else "tree"), 0
    # Its trees and transform are there, and their mixtures are growing.
    return len(names) - 1 - names[::-1].index("mixtures"), round_ if former[stage] == "mixtures" else 0
