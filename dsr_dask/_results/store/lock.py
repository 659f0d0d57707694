"""Let a store have one writer at a time, across the nodes of a cluster too.

The lock is a file that only one can create, since a kernel's locks may reach no further than its
own node. A file outlives a killed writer, so the next one must judge whether its holder lives: by
``flock``, then by the process table if the holder is on this machine, and else by its heartbeat.
"""

import contextlib
import json
import os
import secrets
import socket
import threading
import time
from pathlib import Path
from typing import IO, Any

from dsr_dask._errors import StoreError
from dsr_dask._results.store import files

# In seconds. No two clocks are compared: the holder touches the file, and others watch it.
_HEARTBEAT, _ABANDONED_AFTER, _TIME_TO_FILL_IN = 0.5, 10.0, 1.0
_tokens_held_here: set[str] = set()


class Lock:
    """A context manager that holds a store's lock file, or raises if a live run has it."""

    def __init__(self, store: Path) -> None:
        self._store, self._path = store, files.sibling(store, "lock")
        self._token = secrets.token_hex(8)
        self._file: IO[bytes] | None = None
        self._released = threading.Event()

    def __enter__(self) -> "Lock":
        _tokens_held_here.add(self._token)
        try:
            while not self._create():
                self._remove_if_abandoned()
            threading.Thread(target=self._beat, name="dsr-lock", daemon=True).start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        self._released.set()
        # Windows cannot remove a file that is open.
        self._close()
        with contextlib.suppress(OSError):
            if self._is_mine():
                self._path.unlink()
        _tokens_held_here.discard(self._token)

    def is_held(self) -> bool:
        """Tell whether this run still has the lock. A file that was just deleted is made again."""
        return self._is_mine() or self._create()

    def _is_mine(self) -> bool:
        try:
            return self._token.encode() in self._path.read_bytes()
        except FileNotFoundError:
            return False
        except PermissionError:
            # On SMB a locked file can be read only through the descriptor that holds the lock.
            if self._file is None or self._file.closed:
                return False
            return os.path.samestat(os.fstat(self._file.fileno()), self._path.stat())

    def _close(self) -> None:
        if self._file:
            with contextlib.suppress(OSError):
                self._file.close()

    def _create(self) -> bool:
        """Create the lock file and name this process in it. Return False if the file exists."""
        self._close()
        try:
            self._file = file = self._path.open("xb")
        except FileExistsError:
            return False
        try:
            _flock(file, "LOCK_EX")
            files.permit(self._path, 0o444)
            holder = {
                "token": self._token,
                "machine": _machine(),
                "pid": os.getpid(),
                "started": _started(os.getpid()),
                "inode": os.fstat(file.fileno()).st_ino,
            }
            name = f"process {os.getpid()} on {socket.gethostname()}"
            file.write(f"{name}\n{json.dumps(holder)}\n".encode())
            file.flush()
            files.sync(file.fileno())
        except BaseException:
            self._close()
            self._path.unlink(missing_ok=True)
            raise
        return True

    def _beat(self) -> None:
        while not self._released.wait(_HEARTBEAT):
            with contextlib.suppress(OSError):
                if self._is_mine():
                    os.utime(self._path)

    def _look(self) -> tuple[str, int, int]:
        """Return the file's content, inode and last heartbeat. Opening it gets past NFS's cache."""
        with self._path.open("rb") as file:
            is_free = _flock(file, "LOCK_SH")
            try:
                content = file.read(1000).decode(errors="replace")
            except PermissionError:  # On SMB, the holder's lock forbids reading.
                raise self._refusal("") from None
            status = os.fstat(file.fileno())
            if not is_free:
                raise self._refusal(content)
        return content, status.st_ino, status.st_mtime_ns

    def _remove_if_abandoned(self) -> None:
        """Remove the lock file if its holder has ended, and raise if that still runs."""
        try:
            content, inode, _ = first = self._look()
            holder = _holder(content)
            lives = _lives(holder, inode)
            if lives:
                raise self._refusal(content)
            patience = _ABANDONED_AFTER if holder else _TIME_TO_FILL_IN
            deadline = time.monotonic() + (patience if lives is None else 0)
            while (latest := self._look()) == first and time.monotonic() < deadline:
                time.sleep(_HEARTBEAT / 5)
            if latest == first:
                self._path.unlink()
            elif latest[:2] == first[:2]:
                raise self._refusal(content)
        except FileNotFoundError:
            # Released meanwhile, unless it is a link to nowhere.
            if self._path.is_symlink():
                self._path.unlink()
        except PermissionError as error:
            advice = f"If no run is writing, have {self._path} deleted"
            reason = f"another user's lock file is in the way. {advice}"
            raise PermissionError(error.errno, reason) from error

    def _refusal(self, content: str) -> StoreError:
        name = content.partition("\n")[0][:200] or "another run"
        advice = "Wait for that run, or stop it."
        return StoreError(f"store {self._store} is locked: {name} is writing to it. {advice}")


def _flock(file: IO[bytes], mode: str) -> bool:
    """Try the kernel's lock, and return False only if it has a holder.

    Writers of format 1 use only this lock.
    """
    if hasattr(fcntl := files.optional_fcntl(), "flock"):
        try:
            fcntl.flock(file, getattr(fcntl, mode) | fcntl.LOCK_NB)
        except OSError as error:
            return not isinstance(error, BlockingIOError | PermissionError)
    return True


def _holder(content: str) -> dict[str, Any]:
    try:
        return dict(json.loads(content.partition("\n")[2]))
    except (ValueError, TypeError):
        return {}


def _lives(holder: dict[str, Any], inode: int) -> bool | None:
    """Tell whether a lock's holder still runs, or return None if this machine cannot tell."""
    if not holder.get("machine") or holder["machine"] != _machine():
        return None
    if holder["inode"] != inode:  # A copy of a lock, made with the folder around it.
        return False
    if holder["pid"] == os.getpid():
        return holder["token"] in _tokens_held_here
    if started := _started(holder["pid"]):
        return started == holder["started"]
    return None if _belongs_to_another_user(holder["pid"]) else False


def _belongs_to_another_user(pid: int) -> bool:
    """Ask by signal 0 whose a process is, since login nodes often hide others' from /proc."""
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return False


def _machine() -> str | None:
    """Name this table of processes. A host name will not do: containers share and change it."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {os.stat('/proc/self/ns/pid').st_ino}" if _started(os.getpid()) else None
    except OSError:
        return None


def _started(pid: int) -> str | None:
    """Return when a running process began, which tells it from a later one with its number."""
    try:
        state, *fields = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].decode().split()
    except (OSError, ValueError):
        return None
    return None if state in "ZX" else fields[18]
