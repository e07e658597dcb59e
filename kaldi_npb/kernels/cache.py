"""Compiled kernels on disk, each under a digest of everything that went into it.

numba's own cache looks only at the file that defines a kernel, so it misses a change to a helper or a
constant in another file. Here a file's name depends on the kernel's code and on all that it reaches. No file
is ever out of date, and any number of releases and processes can share a folder.
"""

import hashlib
import inspect
import pickle
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, config, serialize, types
from numba.core.runtime import rtsys
from numba.extending import _Intrinsic
from numba.misc.appdirs import AppDirs

from kaldi_npb.errors import log
from kaldi_npb.files import write_bytes

_TOOLCHAIN = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
_IN_TOOLCHAIN = {"builtins", "math", "numba", "numpy"}


class KernelCache(caching.NullCache):
    """Stands in for the cache of one numba dispatcher."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, signature: Any, context: Any) -> Any:
        path = self._path(signature, context.codegen())
        stored = _read(path) if path else None
        if stored is None:
            _say_compiling()
            return None
        # Not `context.refresh()`: it imports all that numba can compile, which takes 0.4 s.
        rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *pickle.loads(stored))

    def save_overload(self, signature: Any, result: Any) -> None:
        path = self._path(signature, result.codegen)
        if path and not result.library.has_dynamic_globals:  # their addresses hold in this process only
            stored = serialize.dumps(result._reduce())
            with suppress(OSError):  # on a full disk, the next run compiles again
                write_bytes(path, hashlib.sha256(stored).digest() + stored)

    def _path(self, signature: Any, codegen: Any) -> Path | None:
        function = self._dispatcher.py_func
        folder = _cache_folder(Path(inspect.getfile(function)).parent)
        if folder is None:
            return None
        target = (_TOOLCHAIN, codegen.magic_tuple(), config.BOUNDSCHECK, int(config.OPT))
        recipe = (target, _describe(self._dispatcher, ()), [_describe_type(each) for each in signature])
        return folder / f"{function.__name__}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:32]}.nbc"


def _read(path: Path) -> bytes | None:
    """What follows the file's checksum, unless the file is missing or damaged."""
    with suppress(OSError):
        content = path.read_bytes()
        if hashlib.sha256(content[32:]).digest() == content[:32]:
            return content[32:]
    return None


@cache
def _cache_folder(sources: Path) -> Path | None:
    """The first that can be written: NUMBA_CACHE_DIR, beside the sources, the user's cache folder."""
    chosen = [Path(config.CACHE_DIR, "kaldi-npb")] if config.CACHE_DIR else []
    personal = Path(AppDirs("kaldi-npb", appauthor=False).user_cache_dir)
    for folder in (*chosen, sources / "__pycache__", personal):  # a shared /tmp is no place for code to run
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    log.warning(
        "The package's folder and the home folder are read-only, so every run compiles the kernels.\n"
        "Set NUMBA_CACHE_DIR to a folder of your own to keep them."
    )
    return None


@cache
def _say_compiling() -> None:
    log.info(
        "Compiling the numerical kernels for this processor, in up to 20 s. Later runs will not need to."
    )


def _describe(value: Any, callers: tuple[Callable[..., Any], ...]) -> Any:
    """Plain data that changes whenever `value` would compile differently, but not when its lines move."""
    if numba.extending.is_jitted(value):
        return _describe(value.py_func, callers), _describe(value.targetoptions, callers)
    if isinstance(value, _Intrinsic):
        return value.__name__, _file_digest(inspect.getfile(value._defn))
    if isinstance(value, FunctionType):
        return value.__name__ if value in callers else _describe_function(value, (*callers, value))
    if isinstance(value, CodeType):
        return value.co_code, value.co_names, value.co_varnames, _describe(value.co_consts, callers)
    if isinstance(value, type):
        defaults = _describe(getattr(value, "_field_defaults", None), callers)
        return value.__module__, value.__qualname__, getattr(value, "_fields", ()), defaults
    if isinstance(value, ModuleType):
        return value.__name__
    if isinstance(value, np.ndarray):
        return value.dtype.str, value.shape, value.tobytes()
    if isinstance(value, dict):
        return sorted((key, _describe(part, callers)) for key, part in value.items())
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, tuple | list):
        return _describe(type(value), callers), [_describe(part, callers) for part in value]
    return repr(value)


def _describe_function(function: FunctionType, callers: tuple[Callable[..., Any], ...]) -> Any:
    if function.__module__.partition(".")[0] in _IN_TOOLCHAIN:
        return function.__module__, function.__qualname__
    names = sorted(set(_names(function.__code__)))
    reached = {name: function.__globals__[name] for name in names if name in function.__globals__}
    for alias, module in list(reached.items()):
        if isinstance(module, ModuleType) and module.__name__.partition(".")[0] not in _IN_TOOLCHAIN:
            reached |= {f"{alias}.{name}": vars(module)[name] for name in names if name in vars(module)}
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    parts = (function.__code__, function.__defaults__, reached, cells)
    return function.__module__, function.__qualname__, _describe(parts, callers)


def _names(code: CodeType) -> Iterator[str]:
    """The global names and attributes that a function and those inside it use."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _describe_type(kind: Any) -> Any:
    """numba's name for a named tuple leaves out its fields, whose order the compiled code depends on."""
    if isinstance(kind, types.BaseTuple):
        named = _describe(getattr(kind, "instance_class", tuple), ())
        return named, [_describe_type(part) for part in kind]
    return str(kind)


@cache
def _file_digest(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()
