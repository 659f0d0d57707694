"""A digest of the package's source as this process imported it, to tell two copies apart."""

import hashlib
import sys
import threading
from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable


def _modules_in(folder: Traversable, package: str) -> Iterator[tuple[str, Traversable]]:
    for entry in folder.iterdir():
        stem = entry.name.removesuffix(".py")
        # Editors and Jupyter leave copies under names that cannot be imported.
        if not stem.isidentifier() or stem == "__pycache__":
            continue
        if stem != entry.name:
            yield package if stem == "__init__" else f"{package}.{stem}", entry
        elif entry.is_dir():
            yield from _modules_in(entry, f"{package}.{stem}")


def _digest_of(file: Traversable) -> bytes:
    try:
        return hashlib.sha256(file.read_bytes().replace(b"\r\n", b"\n")).digest()
    except OSError:
        return b"unreadable"


_FILES = dict(sorted(_modules_in(files(__package__), __package__)))
_digests = {name: _digest_of(file) for name, file in _FILES.items()}
# Importing or reloading a module gives it a new spec.
_specs: dict[str, object] = {}
_lock = threading.Lock()


def source_digest() -> str:
    """Return the SHA-256 of the source files as they were when the package was imported.

    Most modules are imported later, on first use. If the file of such a module has changed by
    then, the process may hold a mixture of old and new code, and its digest matches neither.
    """
    with _lock:
        for name, file in _FILES.items():
            spec = getattr(sys.modules.get(name), "__spec__", None)
            if spec is not _specs.get(name):
                _specs[name] = spec
                if (now := _digest_of(file)) != _digests[name]:
                    _digests[name] += now
        return hashlib.sha256(b"".join(_digests.values())).hexdigest()
