"""Hold Ctrl-C, SIGTERM and SIGHUP until the run is at a point where it can checkpoint."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Iterator
from types import FrameType
from typing import Any, NoReturn

# A dropped terminal sends SIGHUP, which not every system has.
_ENDINGS = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
_CLEAN_UP_SECONDS = 60


class _OrderlyExit:
    """A signal handler that raises SystemExit, and ignores further signals during the clean-up."""

    def __init__(self) -> None:
        self.clusters = 0
        self.ignore_until = 0.0

    def __call__(self, number: int, _: FrameType | None) -> None:
        if time.monotonic() >= self.ignore_until:
            self.exit(number)

    def exit(self, number: int) -> NoReturn:
        self.ignore_until = time.monotonic() + _CLEAN_UP_SECONDS
        raise SystemExit(128 + number)


_orderly_exit = _OrderlyExit()


def _swap_handlers(old: Any, new: Any) -> None:
    for number in _ENDINGS:
        if _on_main_thread() and signal.getsignal(number) == old:
            signal.signal(number, new)


@contextlib.contextmanager
def orderly_endings() -> Iterator[None]:
    """Turn SIGTERM and SIGHUP into SystemExit, so that a cluster's jobs are cancelled on exit."""
    _orderly_exit.clusters += 1
    _orderly_exit.ignore_until = 0.0
    _swap_handlers(signal.SIG_DFL, _orderly_exit)
    try:
        yield
    finally:
        _orderly_exit.clusters -= 1
        if not _orderly_exit.clusters:
            _swap_handlers(_orderly_exit, signal.SIG_DFL)


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


class _RememberedCtrlC:
    pressed = False

    def __call__(self, *_: object) -> NoReturn:
        self.pressed = True
        raise KeyboardInterrupt


@contextlib.contextmanager
def remembering_ctrl_c() -> Iterator[None]:
    """Note Ctrl-C, so that the next run stops even if an import or a finaliser swallowed it."""
    handler = signal.getsignal(signal.SIGINT)
    if _on_main_thread() and handler is signal.default_int_handler:
        signal.signal(signal.SIGINT, _RememberedCtrlC())
    try:
        yield
    finally:
        if _on_main_thread() and handler is not None:
            signal.signal(signal.SIGINT, handler)


def _is_the_users_own(handler: Any) -> bool:
    # Importing dask_jobqueue installs one that exits silently, with status 0.
    if getattr(handler, "__module__", "").startswith(("dask_jobqueue", __name__)):
        return False
    return handler not in (signal.default_int_handler, signal.SIG_DFL)


_importing = threading.Lock()


@contextlib.contextmanager
def importing_without_handlers() -> Iterator[None]:
    """Keep a module from setting a signal handler as it is imported, which raises in a thread."""
    with _importing:
        install, importer = signal.signal, threading.current_thread()

        def unless_importing(number: int, handler: Any) -> Any:
            if threading.current_thread() is importer and signal.signal is unless_importing:
                return signal.getsignal(number)
            return install(number, handler)

        signal.signal = unless_importing  # type: ignore[assignment]
        try:
            yield
        finally:
            signal.signal = install


class Interrupts:
    """A context manager that notes a signal in `received`, for the run to act on later.

    A second Ctrl-C is not held. A handler of the user's own is left in place.
    """

    def __init__(self) -> None:
        self.received: int | None = None
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "Interrupts":
        if _on_main_thread():
            for number in (signal.SIGINT, *_ENDINGS):
                if not _is_the_users_own(signal.getsignal(number)):
                    self._previous[number] = signal.signal(number, self._hold)
        if getattr(self._previous.get(signal.SIGINT), "pressed", False):
            self.received = signal.SIGINT
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)

    def _hold(self, number: int, _: FrameType | None) -> None:
        if self.received == number == signal.SIGINT:
            raise KeyboardInterrupt
        self.received = number

    def deliver(self, advice: str) -> NoReturn:
        """Raise, so that ``with`` blocks and exit handlers release the cluster's jobs."""
        if self.received == signal.SIGINT:
            interrupt = KeyboardInterrupt(advice)
            # IPython shows this in place of the traceback, at whose end the advice would be lost.
            vars(interrupt)["_render_traceback_"] = [f"Interrupted. {advice}"].copy
            raise interrupt
        # After a hang-up there is no terminal to write to.
        with contextlib.suppress(OSError):
            print(f"Terminated. {advice}", file=sys.stderr, flush=True)
        _orderly_exit.exit(self.received or signal.SIGTERM)
