"""A cache of compiled kernels that never serves stale or damaged code.

Numba's own cache misses changes to helpers and constants in other files, and its index lets nodes
that share a file system overwrite each other's machine code. Here each kernel has one checksummed
file, whose name is a digest of everything that the code depends on.
"""

import contextlib
import functools
import hashlib
import pickle
import sys
import uuid
from pathlib import Path
from typing import Any

import numba

_PACKAGE = Path(__file__).parents[1]
# Beside its own layer and the package's top-level modules, a kernel's module may import from these
# alone. A test enforces that, so the digest covers all code and constants that are compiled in.
_SHARED_LAYERS = "_compile", "_model"
_CHECKSUM_BYTES = 32


def sources_of(module: Path) -> list[Path]:
    """List the files that a kernel in that module of the package may depend on."""
    layers = dict.fromkeys([*_SHARED_LAYERS, module.relative_to(_PACKAGE).parts[0]])
    found = [path for layer in layers for path in (_PACKAGE / layer).rglob("*.py")]
    return sorted([*_PACKAGE.glob("*.py"), *found])


@functools.cache
def _layer_digest(layer: str) -> str:
    sources = sources_of(_PACKAGE / layer)
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()


class _CheckedFiles:
    """A replacement for Numba's index of one function's cached code, with a file per entry."""

    def __init__(self, folder: str, function: Any) -> None:
        self._folder, self._name = Path(folder), function.__name__
        module = Path(function.__code__.co_filename).relative_to(_PACKAGE)
        # Taken at import: files that change later are not the code that this process compiles.
        self._origin = module.as_posix(), function.__qualname__, _layer_digest(module.parts[0])

    def _path(self, key: Any) -> Path:
        """Name the file for a key of Numba's: the signature, the CPU, and hashes of the code."""
        signature, target, (_, closure) = key
        label = repr((self._origin, signature, target, closure, numba.__version__, sys.version))
        digest = hashlib.sha256(label.encode()).hexdigest()[:24]
        return self._folder / f"{self._name}-{digest}.nbc"

    def load(self, key: Any) -> Any:
        """Return the cached code, or None if its checksum is wrong."""
        content = self._path(key).read_bytes()
        checksum, code = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
        return pickle.loads(code) if hashlib.sha256(code).digest() == checksum else None

    def save(self, key: Any, data: Any) -> None:
        """Write the code under a temporary name and rename it, so no reader sees half a file."""
        from numba.core.serialize import dumps

        code, partial = dumps(data), self._folder / f"{uuid.uuid4().hex}.partial"
        try:
            partial.write_bytes(hashlib.sha256(code).digest() + code)
            partial.replace(self._path(key))
        finally:
            partial.unlink(missing_ok=True)


def cache_for(function: Any) -> Any:
    """Return a Numba cache for a function of this package, in which any fault is only a miss.

    Numba has no public way to replace its cache, so this may raise with a later version. It also
    raises for a function from elsewhere, whose sources are unknown. No cache is then safer.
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
    del cache._cache_file  # Raises if Numba keeps its index elsewhere.
    cache._cache_file = _CheckedFiles(cache.cache_path, function)
    return cache
