"""Hold Ctrl-C and SIGTERM until the run is at a point where it can checkpoint."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any, NoReturn


def exit_in_good_order(*_: object) -> NoReturn:
    raise SystemExit(128 + signal.SIGTERM)


@contextlib.contextmanager
def orderly_sigterm() -> Iterator[None]:
    """While a cluster is up: SIGTERM's default would end the process and leave its jobs."""
    ours = _on_main_thread() and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL
    if ours:
        signal.signal(signal.SIGTERM, exit_in_good_order)
    try:
        yield
    finally:
        if ours and _on_main_thread() and signal.getsignal(signal.SIGTERM) is exit_in_good_order:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


class _RememberedCtrlC:
    pressed = False

    def __call__(self, *_: object) -> NoReturn:
        self.pressed = True
        raise KeyboardInterrupt


@contextlib.contextmanager
def remembering_ctrl_c() -> Iterator[None]:
    """Imports and finalisers can swallow a KeyboardInterrupt. The next run then stops instead."""
    ours = _on_main_thread() and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    with keeping_ctrl_c():
        if ours:
            signal.signal(signal.SIGINT, _RememberedCtrlC())
        yield


def _is_the_users_own(handler: Any) -> bool:
    # Importing dask_jobqueue installs one that exits silently, with status 0.
    if getattr(handler, "__module__", "").startswith(("dask_jobqueue", __name__)):
        return False
    return handler not in (signal.default_int_handler, signal.SIG_DFL)


@contextlib.contextmanager
def keeping_ctrl_c() -> Iterator[None]:
    handler = signal.getsignal(signal.SIGINT)
    try:
        yield
    finally:
        if _on_main_thread() and handler is not None:
            signal.signal(signal.SIGINT, handler)


class Interrupts:
    """A second Ctrl-C is not held. A handler of the user's own is left in place."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "Interrupts":
        if _on_main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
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
            raise KeyboardInterrupt(advice)
        print(f"Terminated. {advice}", file=sys.stderr, flush=True)
        exit_in_good_order()
