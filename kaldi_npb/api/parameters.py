"""A method's options as an estimator's parameters, by scikit-learn's conventions."""

import inspect
import numbers
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, ClassVar, Self

from kaldi_npb.errors import InputError
from kaldi_npb.methods.options import Options
from kaldi_npb.methods.table import METHODS

_ACCEPTED: dict[type, Any] = {int: numbers.Integral, float: numbers.Real, Path: (str, os.PathLike)}


def plain_values(given: Mapping[str, Any], examples: Mapping[str, Any], owner: str) -> dict[str, Any]:
    """The values as plain Python. Each must have the name and the type of one of the examples."""
    _check_names(given, examples, owner)
    values = {}
    for name, value in given.items():
        wanted = Path if isinstance(examples[name], Path) else type(examples[name])
        value = value.item() if hasattr(value, "dtype") and not value.shape else value
        if not isinstance(value, _ACCEPTED.get(wanted, wanted)):
            raise InputError(f"{name} is {value!r}.\nIt must be of type {wanted.__name__}.")
        values[name] = wanted(value)
    return values


@contextmanager
def in_python_terms() -> Iterator[None]:
    """An error that names the flag `--max-states` names `max_states` instead."""
    try:
        yield
    except InputError as error:
        raise InputError(re.sub(r"--([a-z-]+)", lambda flag: flag[1].replace("-", "_"), str(error))) from None


def _check_names(given: Mapping[str, Any], known: Mapping[str, Any], owner: str) -> None:
    if unknown := [name for name in given if name not in known]:
        raise InputError(f"{unknown[0]} is no parameter of {owner}.\nChoose from {', '.join(known)}.")


class Parameters:
    """Keeps each parameter as it was given. Values are checked by `fit`, as `sklearn.base.clone` needs."""

    _method: ClassVar[str]
    _defaults: ClassVar[dict[str, Any]]
    random_state: Any

    def __init_subclass__(cls, method: str = "", without: tuple[str, ...] = (), **defaults: Any) -> None:
        """`without` names options that need a corpus; `defaults` replace those that suit only speech."""
        if method:
            options = asdict(METHODS[method].options(**defaults)) | {"random_state": 0}
            cls._method, cls._defaults = method, {k: v for k, v in options.items() if k not in without}
            keyword = inspect.Parameter.KEYWORD_ONLY
            shown = [inspect.Parameter(name, keyword, default=value) for name, value in cls._defaults.items()]
            cls.__signature__ = inspect.Signature(shown)  # type: ignore[attr-defined]

    def __init__(self, **parameters: Any) -> None:
        self.set_params(**self._defaults | parameters)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """An estimator that an earlier release pickled lacks the parameters that are new since."""
        vars(self).update(self._defaults | state)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._defaults}

    def set_params(self, **parameters: Any) -> Self:
        _check_names(parameters, self._defaults, type(self).__name__)
        vars(self).update(parameters)
        return self

    def __repr__(self) -> str:
        changed = [f"{k}={v!r}" for k, v in self.get_params().items() if repr(v) != repr(self._defaults[k])]
        return f"{type(self).__name__}({', '.join(changed)})"

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import Tags, TargetTags  # only scikit-learn calls this

        return Tags(estimator_type=None, target_tags=TargetTags(required=False))

    def _option_values(self) -> dict[str, Any]:
        given = {name: value for name, value in self.get_params().items() if name != "random_state"}
        return plain_values(given, self._defaults, type(self).__name__)

    def _options(self) -> Options:
        with in_python_terms():
            return METHODS[self._method].options(**self._option_values())
