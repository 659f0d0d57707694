"""Numba compilation as both engines need it: no GIL, strict IEEE arithmetic, a harmless cache."""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


class _ForgivingCache(FunctionCache):
    """A damaged or unwritable cache, as on a shared file system, only costs a compilation."""

    def load_overload(self, *args: Any) -> Any:
        try:
            return super().load_overload(*args)
        except Exception:
            with contextlib.suppress(Exception):
                self.flush()
            return None

    def save_overload(self, *args: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(*args)


def helper(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(function, **options))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls.

    ``fastmath`` stays off: fused or reordered arithmetic would differ between CPUs.
    """
    compiled = numba.njit(function, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    with contextlib.suppress(Exception):
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)
