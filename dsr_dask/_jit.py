"""Numba compilation as both engines need it: no GIL, strict IEEE arithmetic, a harmless cache."""

import contextlib
import functools
import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

Function = TypeVar("Function", bound=Callable[..., Any])


@functools.cache
def _source_digest(folder: Path) -> str:
    sources = [Path(__file__), *sorted(folder.glob("*.py"))]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _CheckedFiles:
    """One checksummed file for each kernel, CPU and version of the sources.

    Numba's own index lets nodes that share a file system overwrite each other's machine code,
    and it misses changes to helpers in other files.
    """

    def __init__(self, folder: str, function: Any) -> None:
        self._folder, self._function = Path(folder), function

    def _path(self, key: Any) -> Path:
        signature, target, _ = key
        sources = _source_digest(Path(self._function.__code__.co_filename).parent)
        label = repr((signature, target, sources, numba.__version__, sys.version))
        digest = hashlib.sha256(label.encode()).hexdigest()[:24]
        return self._folder / f"{self._function.__name__}-{digest}.nbc"

    def load(self, key: Any) -> Any:
        content = self._path(key).read_bytes()
        intact = hashlib.sha256(content[32:]).digest() == content[:32]
        return pickle.loads(content[32:]) if intact else None

    def save(self, key: Any, data: Any) -> None:
        content, partial = dumps(data), self._folder / f"{uuid.uuid4().hex}.partial"
        try:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)


class _ForgivingCache(FunctionCache):
    """A damaged or unwritable cache only costs a compilation."""

    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file = _CheckedFiles(self.cache_path, function)

    def load_overload(self, *args: Any) -> Any:
        with contextlib.suppress(Exception):
            return super().load_overload(*args)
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
