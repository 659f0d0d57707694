"""Numba compilation as both engines need it: no GIL, strict IEEE arithmetic, a harmless cache."""

import contextlib
import functools
import hashlib
import pickle
import sys
import uuid
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import Any, TypeVar, cast

import numba
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

_PATIENCE_SECONDS = 0.5
_called: set[Callable[..., Any]] = set()


@functools.cache
def _source_digest(folder: Path) -> str:
    sources = [Path(__file__), Path(__file__).with_name("_lanes.py"), *sorted(folder.glob("*.py"))]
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
        from numba.core.serialize import dumps

        content, partial = dumps(data), self._folder / f"{uuid.uuid4().hex}.partial"
        try:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)


def _forgiving_cache(function: Any) -> Any:
    """A damaged or unwritable cache only costs a compilation.

    Numba has no public way to replace its cache, so any of this may fail with a later version.
    """
    from numba.core.caching import FunctionCache

    class Cache(FunctionCache):
        def load_overload(self, *args: Any, **kwargs: Any) -> Any:
            with contextlib.suppress(Exception):
                return super().load_overload(*args, **kwargs)
            return None

        def save_overload(self, *args: Any, **kwargs: Any) -> None:
            with contextlib.suppress(Exception):
                super().save_overload(*args, **kwargs)

    cache = Cache(function)
    del cache._cache_file  # Raises if Numba keeps its index elsewhere: no cache is then safer.
    cache._cache_file = _CheckedFiles(cache.cache_path, function)
    return cache


def _known(**options: bool) -> dict[str, bool]:
    """Those of its undocumented options that this Numba has. They only save time."""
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
    """Compile a function that only compiled code calls."""
    return cast(Function, _compiled(function, from_python=False, allocates=True))


def helper(function: Function) -> Function:
    """The same for one that makes no array, and so can skip Numba's atomic reference counts."""
    return cast(Function, _compiled(function, from_python=False, allocates=False))


def inlined(function: Function) -> Function:
    """A helper for an inner loop. A call would copy every field of the tuples that it takes."""
    return cast(Function, _compiled(function, from_python=False, allocates=False, inline=True))


def inlined_options() -> dict[str, bool]:
    """The same, for Numba's ``overload``."""
    return _known(no_cfunc_wrapper=True, _nrt=False, forceinline=True)


def kernel(function: Function, allocates: bool = True) -> Function:
    """Compile a function that Python calls."""
    compiled = _compiled(function, from_python=True, allocates=allocates)
    with contextlib.suppress(Exception):
        compiled._cache = _forgiving_cache(function)
    return cast(Function, compiled)


def lean_kernel(function: Function) -> Function:
    """The same for one that makes and returns no array. It compiles sooner."""
    return kernel(function, allocates=False)


def sparing(kernel: Function, seconds: float) -> Function:
    """What to call for a job that would take Python itself about ``seconds``.

    Python does a kernel's first job if that is short, with the same bits. So a single small
    result does not wait for the compiler.
    """
    is_first = kernel not in _called
    _called.add(kernel)
    return _in_python(kernel) if is_first and seconds < _PATIENCE_SECONDS else kernel


def _in_python(value: Any) -> Any:
    """A compiled function's Python, which calls that of its helpers. All else stays as it is."""
    if not is_jitted(value):
        return value
    code, names = value.py_func.__code__, value.py_func.__globals__
    helpers = {name: _in_python(names[name]) for name in code.co_names if name in names}
    return FunctionType(code, names | helpers)


def compiler_is_off() -> bool:
    """Whether ``NUMBA_DISABLE_JIT``, or its like in a configuration file, is in force."""
    return bool(getattr(numba.config, "DISABLE_JIT", False))
