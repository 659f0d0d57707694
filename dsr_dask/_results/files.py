"""File operations that leave the old state or the new one, whenever the process dies."""

import contextlib
import ctypes
import errno
import os
import shutil
import socket
from collections.abc import Iterator
from pathlib import Path

from dsr_dask._errors import StoreError, warn

PARTIAL = ".partial"


def sibling(store: Path, role: str) -> Path:
    return store.with_name(f".{store.name}.{role}")


def write_file(path: Path, content: bytes) -> None:
    partial = path.with_name(path.name + PARTIAL)
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


def sync_folder(folder: Path) -> None:
    """Make renames in ``folder`` survive a power cut, where the file system can."""
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with contextlib.suppress(OSError):
            os.fsync(descriptor)
    finally:
        os.close(descriptor)


def exchange(a: Path, b: Path) -> bool:
    """Swap two folders in one step. False where that cannot be done, as on NFS."""
    renameat2 = getattr(ctypes.CDLL(None), "renameat2", None)
    here, swap = -100, 2  # AT_FDCWD, RENAME_EXCHANGE
    return renameat2 is not None and renameat2(here, bytes(a), here, bytes(b), swap) == 0


@contextlib.contextmanager
def replacing(store: Path) -> Iterator[Path]:
    """A folder to fill, which then takes the place of ``store``. The caller holds the lock."""
    new, old = sibling(store, "new"), sibling(store, "old")
    try:
        new.mkdir()
        yield new
        for folder, _, _ in os.walk(new):
            sync_folder(Path(folder))
        if not store.exists():
            os.rename(new, store)
        else:
            shutil.copymode(store, new)
            if not exchange(new, store):
                os.rename(store, old)
                os.rename(new, store)
        sync_folder(store.parent)
    finally:
        tidy(store)


def tidy(store: Path) -> None:
    """Undo or finish an interrupted ``replacing``."""
    new, old = sibling(store, "new"), sibling(store, "old")
    if old.exists() and not store.exists():
        os.rename(old, store)
    shutil.rmtree(new, ignore_errors=True)
    if old.exists():
        # Renamed first, so that a half-deleted folder is never taken for the store.
        os.rename(old, new)
        shutil.rmtree(new, ignore_errors=True)


@contextlib.contextmanager
def sole_writer(store: Path) -> Iterator[None]:
    """The kernel holds this lock, so it ends with its process, however that dies."""
    import fcntl  # Not on Windows, where everything but stores still works.

    path = sibling(store, "lock")
    while True:
        with path.open("a+") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError as error:
                if error.errno in (errno.EAGAIN, errno.EACCES):
                    file.seek(0)
                    raise StoreError(
                        f"store {store} is locked: {file.read(200) or 'another run'} is writing "
                        "to it. Wait for that run, or stop it."
                    ) from None
                warn(f"store {store} is on a file system without locks: run one writer at a time")
            # The previous holder may have removed the file between the open and the lock.
            if not _still_named(file.fileno(), path):
                continue
            try:
                file.truncate(0)
                with contextlib.suppress(OSError):
                    os.write(
                        file.fileno(), f"process {os.getpid()} on {socket.gethostname()}".encode()
                    )
                yield
            finally:
                path.unlink(missing_ok=True)
            return


def _still_named(descriptor: int, path: Path) -> bool:
    try:
        return os.path.samestat(os.fstat(descriptor), path.stat())
    except FileNotFoundError:
        return False
