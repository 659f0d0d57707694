"""These file operations leave the old state or the new one, whenever the process dies."""

import contextlib
import ctypes
import errno
import os
import re
import secrets
import shutil
import stat
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from dsr_dask._errors import warn

PARTIAL = ".partial"
# How a file system says that it has no such operation, as opposed to that it failed.
_UNSUPPORTED = {errno.EINVAL, errno.ENOSYS, errno.ENOTSUP, errno.EOPNOTSUPP, errno.ENOTTY}


def optional_fcntl() -> Any:
    """Return the module fcntl, or None on Windows."""
    try:
        import fcntl
    except ImportError:
        return None
    return fcntl


def sibling(store: Path, role: str) -> Path:
    """Return the path of a hidden file or folder beside the store, such as its lock."""
    return store.with_name(f".{store.name}.{role}")


def is_writable(folder: Path) -> bool:
    """Tell whether this process may write to a path."""
    return os.access(folder, os.W_OK, effective_ids=os.access in os.supports_effective_ids)


def permit(path: Path, bits: int) -> None:
    """Add permissions, where the file system has any."""
    with contextlib.suppress(OSError):
        mode = stat.S_IMODE(path.stat().st_mode)
        if bits & ~mode:
            path.chmod(mode | bits)


def write_file(path: Path, content: bytes) -> None:
    """Write a file under another name, sync it, and rename it into place.

    It gets the permissions of its folder, so that one umask cannot shut colleagues out.
    """
    folder, partial = path.parent, path.with_name(path.name + PARTIAL)
    if not folder.is_dir():
        folder.mkdir()
        permit(folder, folder.parent.stat().st_mode & 0o777)
    # One that a killed colleague left can be removed, but perhaps not opened.
    partial.unlink(missing_ok=True)
    try:
        with partial.open("wb") as file:
            permit(partial, folder.stat().st_mode & 0o666)
            file.write(content)
            file.flush()
            sync(file.fileno())
        os.replace(partial, path)
    finally:
        partial.unlink(missing_ok=True)


@contextlib.contextmanager
def drafting(target: Path) -> Iterator[Path]:
    """Give a path to write to, which replaces the user's file ``target`` once it is complete.

    The draft has the target's name, from which writers take the format, in a hidden folder beside
    it. A link is followed, and an old file's permissions are kept.
    """
    if target.exists() and not target.is_file():  # A pipe or a device cannot be replaced.
        yield target
        return
    real = Path(os.path.realpath(target))
    try:
        if real.exists() and not is_writable(real):
            raise PermissionError(errno.EACCES, "it is read-only")
        with tempfile.TemporaryDirectory(
            suffix=PARTIAL, prefix=".", dir=real.parent, ignore_cleanup_errors=True
        ) as folder:
            yield (draft := Path(folder, target.name))
            if not draft.exists():  # Nothing was written, so nothing is replaced.
                return
            with draft.open("rb+") as file:
                sync(file.fileno())
            _copy_permissions(real, draft)
            os.replace(draft, real)
    except OSError as error:
        reason = f"{target} cannot be written, and is left as it was: {error.strerror or error}"
        raise (OSError(error.errno, reason) if error.errno else OSError(reason)) from error
    sync_folder(real.parent)


def _copy_permissions(old: Path, new: Path) -> None:
    """Copy the group and the mode, if ``old`` exists and the file system allows it."""
    with contextlib.suppress(AttributeError, OSError):
        os.chown(new, -1, old.stat().st_gid)
    with contextlib.suppress(OSError):
        shutil.copymode(old, new)


@contextlib.contextmanager
def _where_supported(*others: int) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in {*_UNSUPPORTED, *others}:
            raise


def sync(descriptor: int) -> None:
    """Flush an open file to the disk, where the file system can."""
    # On macOS, fsync stops at the drive's cache.
    if hasattr(fcntl := optional_fcntl(), "F_FULLFSYNC"):
        with _where_supported():
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)
            return
    with _where_supported():
        os.fsync(descriptor)


def sync_folder(folder: Path) -> None:
    """Make renames in ``folder`` survive a power cut. Windows cannot even open a folder."""
    with _where_supported(errno.EACCES, errno.EBADF):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            sync(descriptor)
        finally:
            os.close(descriptor)


def exchange(a: Path, b: Path) -> bool:
    """Swap two folders in one step.

    Return False where that cannot be done, as on NFS or off Linux.
    """
    try:
        renameat2 = ctypes.CDLL(None).renameat2
    except (AttributeError, OSError, TypeError):
        return False
    here, swap = -100, 2  # AT_FDCWD, RENAME_EXCHANGE
    return renameat2(here, bytes(a), here, bytes(b), swap) == 0


def _scratch(store: Path) -> Path:
    """Return a new name, so that nothing that another run left or still fills is in the way."""
    return sibling(store, f"{secrets.token_hex(6)}.new")


@contextlib.contextmanager
def replacing(store: Path, confirm: Callable[[], None]) -> Iterator[Path]:
    """Yield a folder to fill, which then takes the place of `store`, unless `confirm` raises."""
    new = _scratch(store)
    try:
        new.mkdir()
        _copy_permissions(store, new)
        yield new
        for folder, _, _ in os.walk(new):
            sync_folder(Path(folder))
        confirm()
        if not store.exists():
            os.rename(new, store)
        elif not exchange(new, store):
            try:
                os.rename(store, sibling(store, "old"))
                os.rename(new, store)
                sync_folder(store.parent)
            finally:
                _settle(store)
        sync_folder(store.parent)
    finally:
        _discard(new)


def _discard(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    if folder.exists():
        warn(f"{folder} is no longer needed, but could not be removed. Its owner can delete it.")


def _settle(store: Path) -> None:
    """Undo or finish a swap by two renames."""
    old = sibling(store, "old")
    if old.exists() and not store.exists():
        os.rename(old, store)
    elif old.exists():
        # Renamed first, so that a half-deleted folder is never taken for the store.
        os.rename(old, spent := _scratch(store))
        _discard(spent)


def tidy(store: Path) -> None:
    """Clear up after an interrupted ``replacing``. The caller holds the lock."""
    scratch = re.compile(rf"\.{re.escape(store.name)}\.([0-9a-f]{{12}}\.)?new")
    with contextlib.suppress(PermissionError):
        for name in filter(scratch.fullmatch, os.listdir(store.parent)):
            shutil.rmtree(store.parent / name, ignore_errors=True)
    _settle(store)
