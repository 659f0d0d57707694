"""Hold Ctrl-C and SIGTERM until the run is at a point where it can checkpoint."""

import signal
import sys
import threading
from types import FrameType
from typing import Any, NoReturn


class Interrupts:
    """A second signal is not held. A handler of the user's own is left in place."""

    def __init__(self) -> None:
        self.received: int | None = None
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> "Interrupts":
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) in (signal.default_int_handler, signal.SIG_DFL):
                    self._previous[number] = signal.signal(number, self._hold)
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
        raise SystemExit(128 + signal.SIGTERM)
