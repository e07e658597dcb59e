"""Carries a run that release 0.1.0 began, with its checkpoint of version 1, over to today's stages."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from kaldi_npb.errors import InputError
from kaldi_npb.training.checkpoint import Checkpoint, stored_settings
from kaldi_npb.training.plan import plan
from kaldi_npb.training.settings import Settings
from kaldi_npb.training.sharding import DIGEST_PREFIX

_RENAMED = {"flat start": "soft start", "widening": "EM", "contrast": "MMI"}
_RETYING = ("context", "lda")


def former_settings(settings: Settings, work: Path) -> Settings | None:
    """What the command meant to release 0.1.0, if that release began the run in `work`.

    What the command leaves out has the default of that time, whatever today's is.
    """
    was = stored_settings(work)
    if str(was.get("data", DIGEST_PREFIX)).startswith(DIGEST_PREFIX) or settings.preset != "none":
        return None
    then = {"method": "grow", "context": "none", "transform": "none", "adapt": "none"}
    chosen: dict[str, Any] = {
        name: value if name in settings.left_out else getattr(settings, name) for name, value in then.items()
    }
    if "discriminative" in settings.left_out:
        chosen["discriminative"] = _former_discriminative(chosen)
    try:
        settings = replace(settings, **chosen)
        # The checkpoint is the only record of that time's defaults for the method's options.
        kept = {
            name: was[name]
            for name, value in asdict(settings.options()).items()
            if was.get("method") == settings.method and str(was.get(name, value)) != str(value)
        }
        return replace(settings, method_options=kept | settings.method_options)
    except InputError:
        return None


def upgraded(settings: Settings, identity: dict[str, Any], old: Checkpoint) -> Checkpoint:
    """The same place in today's list of stages. Options that are new since then may have any value."""
    was = old.settings
    implied = {"adapt": "none", "discriminative": _former_discriminative(was)}
    current = identity | implied | was | {"stages": identity["stages"]}
    if any(current[name] != value for name, value in identity.items()):
        return replace(old, settings=current)
    stages = plan(settings, method_first=True)
    place, round_ = _place(was["stages"], old.stage, old.round, [stage.name for stage in stages])
    round_ = min(round_, stages[place].rounds - 1) if place < len(stages) else 0
    return replace(old, settings=current, stage=place, round=round_, method_first=True)


def _former_discriminative(chosen: dict[str, Any]) -> str:
    plain = chosen["context"] == chosen["transform"] == "none"
    return "mmi" if plain and chosen["method"] == "grow" else "none"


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
