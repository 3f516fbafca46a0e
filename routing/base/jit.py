"""How kernels are compiled: cached on disk, and without the GIL so that threads run them side by side."""

from collections.abc import Callable
from typing import Any, cast

import numba
import numba.extending
from numba.cpython.unsafe import numbers

from routing.base.arrays import Array
from routing.base.kernel_cache import KernelCache

_njit: Any = numba.njit  # its stubs lack the options used here
_jitable: Any = numba.extending.register_jitable
trailing_zeros: Any = numbers.trailing_zeros  # of a word, in a kernel


def kernel[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that may allocate arrays."""
    dispatcher = _njit(nogil=True, no_cfunc_wrapper=True)(function)
    dispatcher._cache = KernelCache(function)
    dispatcher.compile = dispatcher._cache.in_turn()(dispatcher.compile)
    return cast(F, dispatcher)


def prepare(compiled: Any, *arguments: Any) -> None:
    """Compile a kernel for arguments like these, or load it, without running it."""
    compiled.compile(tuple(map(numba.typeof, arguments)))


def cache_of(compiled: Any) -> KernelCache:
    return compiled._cache


def leaf[F: Callable[..., Any]](function: F) -> F:
    """Compile a function that allocates nothing, for compiled callers only: a call from Python crashes.

    Numba otherwise counts references to every array of a named tuple on each call, which costs more than a small
    function's own work.
    """
    options = {"_nrt": False, "forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(F, _njit(**options)(function))


def shared[F: Callable[..., Any]](function: F) -> F:
    """Plain Python to Python, and a leaf to kernels."""
    return cast(F, _jitable(_nrt=False, forceinline=True)(function))


def branch[F: Callable[..., Any]](function: F) -> F:
    """Like `leaf`, for a function too large to be copied into each of its callers."""
    return cast(F, _njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)(function))


@leaf
def sort_by(items: Array, count: int, keys: Array) -> None:
    """Shell-sort the first `count` items by `keys[item]`, then by item. Numba's own sorts take seconds to compile."""
    gap = 1
    while gap < count // 4:
        gap = gap * 9 // 4 + 1
    while gap:
        for at in range(gap, count):
            item, to = items[at], at
            while to >= gap and (keys[items[to - gap]], items[to - gap]) > (keys[item], item):
                items[to] = items[to - gap]
                to -= gap
            items[to] = item
        gap = max(gap * 4 // 9, 1) if gap > 1 else 0
