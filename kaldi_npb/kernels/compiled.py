"""How every kernel is compiled: cached on disk, and without the GIL."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numba

from kaldi_npb.errors import log

# Infinities mark impossible paths, so only the flags that leave them alone are on.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}
_compile: Any = partial(numba.njit, nogil=True, fastmath=_FAST_MATH, error_model="numpy")


def kernel(function: Callable[..., Any], **options: bool) -> Any:
    """numba caches in NUMBA_CACHE_DIR, else beside the source, else in the user's cache folder."""
    try:
        return _compile(function, cache=True, **options)
    except RuntimeError:  # it can write to none; a shared /tmp is no place for code that will be run
        _say_uncached()
        return _compile(function, **options)


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array, and so need not count references, which is slow in an inner loop."""
    return kernel(function, _nrt=False)


@cache
def _say_uncached() -> None:
    log.warning(
        "The package's folder and the home folder are read-only, so every run compiles the kernels.\n"
        "Set NUMBA_CACHE_DIR to a folder of your own to keep them."
    )
