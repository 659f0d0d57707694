"""Decorators that compile with Numba as both engines need it: no GIL, and strict IEEE arithmetic.

A *kernel* is called from Python, and is cached on disk. A *helper* is called from compiled code
only. Either compiles sooner, and runs faster, if it is declared to make no array.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from dsr_dask._compile.cache import cache_for

Function = TypeVar("Function", bound=Callable[..., Any])


def _known(**options: bool) -> dict[str, bool]:
    """Return those of the undocumented options that this Numba has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


def _compiled(function: Function, from_python: bool, allocates: bool, inline: bool = False) -> Any:
    savings = _known(no_cfunc_wrapper=True, no_cpython_wrapper=not from_python, _nrt=allocates)
    savings |= _known(forceinline=inline)
    # ``fastmath`` stays off: fused or reordered arithmetic would differ between CPUs.
    return numba.njit(function, nogil=from_python, error_model="numpy", **savings)


def allocating_helper(function: Function) -> Function:
    """Compile a function that only compiled code calls, and that may make arrays."""
    return cast(Function, _compiled(function, from_python=False, allocates=True))


def helper(function: Function) -> Function:
    """Compile a helper that makes no array, and so can skip Numba's atomic reference counts."""
    return cast(Function, _compiled(function, from_python=False, allocates=False))


def inlined(function: Function) -> Function:
    """Compile a helper into its callers. In an inner loop, a call would copy its tuples."""
    return cast(Function, _compiled(function, from_python=False, allocates=False, inline=True))


def inlined_options() -> dict[str, bool]:
    """Return the options that make Numba's ``overload`` compile as `inlined` does."""
    return _known(no_cfunc_wrapper=True, _nrt=False, forceinline=True)


def users_options(inline: bool) -> dict[str, bool]:
    """Return the options for a user's function, which may make arrays but Python never calls."""
    return _known(no_cfunc_wrapper=True, no_cpython_wrapper=True, _nrt=True, forceinline=inline)


def kernel(function: Function, allocates: bool = True) -> Function:
    """Compile a function that Python calls, and cache its code on disk."""
    compiled = _compiled(function, from_python=True, allocates=allocates)
    with contextlib.suppress(Exception):
        compiled._cache = cache_for(function)
    return cast(Function, compiled)


def lean_kernel(function: Function) -> Function:
    """Compile a kernel that makes and returns no array."""
    return kernel(function, allocates=False)


def compiler_is_off() -> bool:
    """Say whether ``NUMBA_DISABLE_JIT``, or its like in a configuration file, is in force."""
    return bool(getattr(numba.config, "DISABLE_JIT", False))
