"""Numba compilation as both engines need it: no GIL, strict IEEE arithmetic, a harmless cache."""

import contextlib
import functools
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _source_digest(folder: Path) -> str:
    sources = [Path(__file__), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _ForgivingCache(FunctionCache):
    """A damaged or unwritable cache, as on a shared file system, only costs a compilation."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._sources = _source_digest(Path(function.__code__.co_filename).parent)

    def _index_key(self, *args: Any) -> Any:
        # Numba watches the kernel's own file only, and would miss a change to a helper.
        return (*super()._index_key(*args), self._sources)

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


# ``fastmath`` stays off: fused or reordered arithmetic would differ between CPUs.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True}


def allocating_helper(function: Function) -> Function:
    """Compile a function that only compiled code calls."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, _nrt=True, **_OPTIONS))


def helper(function: Function) -> Function:
    """The same for one that makes no array, and so can skip Numba's atomic reference counts."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, _nrt=False, **_OPTIONS))


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    compiled = numba.njit(function, nogil=True, _nrt=True, **_OPTIONS)
    with contextlib.suppress(Exception):
        compiled._cache = _ForgivingCache(function)
    return cast(Function, compiled)
