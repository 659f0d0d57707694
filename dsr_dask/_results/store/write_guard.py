"""Take the right to write to a store before the work, and confirm it before each write."""

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path

from dsr_dask._errors import StoreError
from dsr_dask._results.store import files, manifest, paths
from dsr_dask._results.store.lock import Lock

_NO_WAY_TO_WRITE = {errno.EACCES, errno.EPERM, errno.EROFS, errno.ENOSPC, errno.EDQUOT}


class Unwritable(StoreError):
    """This user cannot write here now, but may be able to read."""


@contextlib.contextmanager
def explained(store: Path, advice: str = "") -> Iterator[None]:
    """Turn an OSError into a StoreError that names the store and ends with `advice`."""
    try:
        yield
    except OSError as error:
        kind = Unwritable if error.errno in _NO_WAY_TO_WRITE else StoreError
        where = f" at {error.filename}" if error.filename else ""
        reason = f"{error.strerror or error}{where}.{advice}"
        raise kind(f"store {store} cannot be written: {reason}") from error


def is_taken(store: Path) -> bool:
    """Tell whether anything but an empty folder is at this path."""
    return store.exists() and not (store.is_dir() and not any(store.iterdir()))


class WriteGuard:
    """Notices that a store's lock was lost, or that another writer has changed its manifest."""

    def __init__(self, store: Path, lock: Lock) -> None:
        self.store, self._lock = store, lock
        self.exists = is_taken(store)
        # The states that the store may be in by this run's doing, the oldest first.
        self._own = [self._state()]

    def _state(self) -> str | bool:
        try:
            return manifest.checksum((self.store / manifest.MANIFEST).read_bytes())
        except (FileNotFoundError, NotADirectoryError):
            return is_taken(self.store)

    def expect(self, content: bytes) -> None:
        """Note a manifest before it is written, since a write that raises may still have landed."""
        self._own.append(manifest.checksum(content))

    def confirm(self) -> None:
        """Raise a StoreError unless this run is still the store's only writer."""
        if (state := self._state()) not in self._own or not self._lock.is_held():
            raise StoreError(
                f"store {self.store} has been changed or taken over by another writer, so this run "
                "stops without writing more. When the other has ended, run the same call again."
            )
        del self._own[: self._own.index(state)]


@contextlib.contextmanager
def guarded(store: Path) -> Iterator[WriteGuard]:
    """Lock a store, clear up after any killed writer, and yield the guard for the writes."""
    with contextlib.ExitStack() as stack:
        with explained(store):
            if not store.name or Path.cwd().is_relative_to(store):
                raise StoreError(f"store {store} holds the working directory. Choose another path.")
            if manifest.is_ours(store) and not files.is_writable(store):
                raise Unwritable(
                    f"store {store} cannot be written: it is read-only for you. Work on a copy, or "
                    "have its owner allow it (chmod -R ug+w)."
                )
            store.parent.mkdir(parents=True, exist_ok=True)
            lock = stack.enter_context(Lock(store))
            files.tidy(store)
            guard = WriteGuard(store, lock)
            if guard.exists and not manifest.is_ours(store):
                manifest.read(store)  # This raises, and names what is at the path.
        if not guard.exists:
            paths.warn_of_misleading_suffix(store)
        yield guard
