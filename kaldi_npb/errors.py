"""The error that users see, and the log that carries notes to them."""

import importlib
import logging
from collections.abc import Sequence
from types import ModuleType

log = logging.getLogger("kaldi_npb")


class InputError(ValueError):
    """Something that the user can fix. The message names the file, the place, the cause and the fix."""


def some_of(names: Sequence[str], limit: int = 10) -> str:
    """The first few names, for a message."""
    rest = f" and {len(names) - limit} more" if len(names) > limit else ""
    return ", ".join(names[:limit]) + rest


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    """Imports an optional dependency, or says which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f'{purpose} needs the "{extra}" extra ({error}).\n'
            f'In a checkout of kaldi-npb, run: pip install ".[{extra}]"'
        ) from None
