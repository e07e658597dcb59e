"""How every kernel is compiled: cached on disk, and without the GIL."""

from typing import Any

import numba

# Infinities mark impossible paths, so only the flags that leave them alone are on.
_FAST_MATH = {"contract", "reassoc", "nsz", "arcp"}

kernel: Any = numba.njit(cache=True, nogil=True, fastmath=_FAST_MATH, error_model="numpy")
