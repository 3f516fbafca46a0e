"""How kernels are compiled: cached on disk, and without the GIL so that threads run them side by side."""

from collections.abc import Callable
from typing import Any, cast

import numba
from numpy.typing import NDArray

Array = NDArray[Any]


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that may allocate arrays."""
    return cast(F, numba.njit(cache=True, nogil=True)(function))


def leaf[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that allocates nothing.

    Numba otherwise counts references to every array of a named tuple on each call, which costs more than a small
    function's own work.
    """
    return cast(F, numba.njit(cache=True, nogil=True, _nrt=False, forceinline=True)(function))
