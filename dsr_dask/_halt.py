"""Lets the driver stop a long computation without the engines knowing who runs them."""

from collections.abc import Callable
from contextvars import ContextVar

should_halt: ContextVar[Callable[[], bool]] = ContextVar("should_halt", default=lambda: False)


class Halted(Exception):
    """Nobody waits for this result any more."""


def halt_if_asked() -> None:
    """Raise `Halted` if the driver no longer wants the result of the current task."""
    if should_halt.get()():
        raise Halted
