"""A job hands out pieces of work, and the runner sends them to the workers in task bodies."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from dsr_dask._compile.jit import compiler_is_off
from dsr_dask._halt import Halted, should_halt
from dsr_dask._source import source_digest
from dsr_dask._version import __version__

_NEEDS_THE_COMPILER = (
    "simulating needs Numba's compiler, and NUMBA_DISABLE_JIT turns it off: unset that variable, "
    "for the workers too if there are any."
)


class Piece(NamedTuple):
    """One call of a function on a worker. How pieces are packed into tasks changes no result."""

    name: str
    function: Callable[..., Any]
    args: tuple[Any, ...]
    # An estimate from a cost model, never a measurement.
    seconds: float
    # These two are called on the driver.
    on_result: Callable[[Any], None]
    on_failure: Callable[[str], None]


class Job(ABC):
    """A source of pieces that is told their results."""

    # Modelled seconds of work: all that is known of, handed out, and finished.
    total = issued = done = 0.0
    # Those of the runs that this one resumes. They only move the progress bar.
    earlier = 0.0
    # The cores that run its pieces at present.
    slots = 1

    def __init__(self) -> None:
        self.failures: list[str] = []

    @abstractmethod
    def next_piece(self, seconds: float) -> Piece | None:
        """Return a piece of about `seconds` or less, or None until more results are in."""

    def fraction_done(self) -> float:
        """Return the fraction of the modelled work that is finished, earlier runs included."""
        return (self.earlier + self.done) / (self.earlier + self.total)

    def stored_seconds(self, cells: Iterable[int]) -> float | None:
        """Return the modelled work that these cells hold already, if the job can tell."""
        return None

    def held_back(self) -> int:
        """Count the results that wait for an earlier one before they can be added."""
        return 0


class Failure(NamedTuple):
    """What a piece gives in place of a result when its function raises."""

    reason: str


class CannotRun(RuntimeError):
    """The fault is in where the tasks run, so it ends the run and marks no cell."""


def version_mismatch(worker: str, version: str, expected: str) -> CannotRun:
    """Return the error for a worker that has another version of the package."""
    return CannotRun(
        f"{worker} has dsr_dask version {version} and the driver has {expected}. Their numbers "
        "must not be mixed: install the same version for both."
    )


def source_mismatch(worker: str) -> CannotRun:
    """Return the error for a worker that has this version, but other source files."""
    return CannotRun(
        f"{worker} runs different code than the driver, though both have dsr_dask version "
        f"{__version__}: the package's source files differ, or were changed after one of the two "
        "had imported them. Their numbers must not be mixed: install the same copy for both, and "
        "restart the workers and the driver's Python."
    )


def check_same_code(worker: str, version: str, digest: str) -> None:
    """Refuse to work in this process for a driver of another version or source digest."""
    if version != __version__:
        raise version_mismatch(worker, __version__, version)
    if digest != source_digest():
        raise source_mismatch(worker)


class TaskBody:
    """The calls of one Dask task, as a plain object, so that Dask does not walk their arguments."""

    def __init__(self, pieces: list[Piece]) -> None:
        self.calls = [(piece.function, piece.args) for piece in pieces]
        # Planning would get by without the compiler, slowly, only for the simulation to fail.
        self.plans_a_simulation = pieces[0].name.startswith("dsr-plan")

    def run(self, abandoned: Callable[[], bool]) -> list[Any]:
        """Return each call's result or `Failure`. Kernels stop once `abandoned()` is true."""
        if self.plans_a_simulation and compiler_is_off():
            raise CannotRun(_NEEDS_THE_COMPILER)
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
        # The solver runs as plain Python; the simulator's vector instructions do not.
        if isinstance(error, NotImplementedError) and compiler_is_off():
            raise CannotRun(_NEEDS_THE_COMPILER) from None
        return Failure(f"{type(error).__name__}: {error}")
