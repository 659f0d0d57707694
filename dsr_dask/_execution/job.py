"""What the runner needs from a run, and what it sends to the workers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import dsr_dask
from dsr_dask._halt import Halted, should_halt


class Piece(NamedTuple):
    """One call on a worker. How pieces are packed into tasks never changes their results."""

    name: str
    function: Callable[..., Any]
    args: tuple[Any, ...]
    # From a cost model, not from the clock.
    seconds: float
    # Stay on the driver.
    on_result: Callable[[Any], None]
    on_failure: Callable[[str], None]


class Job(ABC):
    """A source of pieces that is told their results."""

    # Modelled seconds of work: all that is known of, handed out, and finished.
    total = issued = done = 0.0

    def __init__(self) -> None:
        self.failures: list[str] = []

    @abstractmethod
    def next_piece(self, seconds: float) -> Piece | None:
        """A piece of about ``seconds`` or less, or None until more results are in."""

    def share_done(self) -> float:
        return self.done / self.total

    def held_back(self) -> int:
        """Results that wait for an earlier one before they can be added."""
        return 0


class Failure(NamedTuple):
    reason: str


class VersionMismatch(RuntimeError):
    pass


def version_mismatch(worker: str, version: str, expected: str) -> VersionMismatch:
    return VersionMismatch(
        f"{worker} has dsr_dask version {version} and the driver has {expected}. Their numbers "
        "must not be mixed: install the same version for both."
    )


class Pack:
    """The body of one Dask task. A plain object, so that Dask does not walk its arguments."""

    def __init__(self, pieces: list[Piece]) -> None:
        self.version = dsr_dask.__version__
        self.calls = [(piece.function, piece.args) for piece in pieces]

    def run(self, abandoned: Callable[[], bool]) -> list[Any]:
        if self.version != dsr_dask.__version__:
            raise version_mismatch("a worker", dsr_dask.__version__, self.version)
        token = should_halt.set(abandoned)
        try:
            return [_attempt(function, args) for function, args in self.calls]
        finally:
            should_halt.reset(token)


def _attempt(function: Callable[..., Any], args: tuple[Any, ...]) -> Any:
    try:
        return function(*args)
    except Halted:
        raise
    except Exception as error:
        return Failure(f"{type(error).__name__}: {error}")
