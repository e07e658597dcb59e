"""How every kernel is compiled: cached on disk, and without the GIL."""

from collections.abc import Callable
from typing import Any

import numba
from numba.core.compiler_lock import global_compiler_lock

from kaldi_npb.kernels.cache import KernelCache
from kaldi_npb.progress import one_off

# Infinities mark impossible paths, so only the flags that leave them alone are on.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}


def kernel(function: Callable[..., Any], **options: bool) -> Any:
    """Compiles `function` on its first call, unless an earlier run has."""
    dispatcher = numba.njit(
        function, nogil=True, fastmath=_FAST_MATH, error_model="numpy", no_cfunc_wrapper=True, **options
    )
    dispatcher._cache = KernelCache(dispatcher)
    dispatcher.get_call_template = _without_literals(dispatcher.get_call_template)
    dispatcher.compile = global_compiler_lock(one_off()(dispatcher.compile))
    return dispatcher


def inner_kernel(function: Callable[..., Any]) -> Any:
    """A kernel that makes no array, and so need not count references, which is slow in an inner loop."""
    return kernel(function, _nrt=False)


def _without_literals(resolve: Callable[..., Any]) -> Callable[..., Any]:
    """numba would compile a kernel once more for each constant that another kernel passes to it."""
    return lambda arguments, keywords: resolve(tuple(map(numba.types.unliteral, arguments)), keywords)
