"""Try a user's functions on the driver, so that most mistakes are raised before any task."""

import contextlib
import threading
import time
from concurrent.futures import Future, wait

from numba.core.compiler_lock import global_compiler_lock

from dsr_dask._errors import warn
from dsr_dask._halt import Halted, should_halt
from dsr_dask._model.grid import Grid
from dsr_dask._simulation.simulator import OverBudget, Simulator

_SEARCHES, _STEPS, _FEWEST_STEPS = 256, 2**18, 256
# The trial is cut short after the first time. After the second, a function seems to be stuck.
_SECONDS, _STUCK_SECONDS = 0.5, 5
_POLLS_PER_SECOND = 10


def try_out(simulator: type[Simulator], grid: Grid) -> None:
    """Simulate a few searches at each corner of the grid, and let any exception through.

    Compiled code cannot be interrupted. So it runs in a thread, which Ctrl-C leaves behind.
    """
    trials = [simulator(process, grid.costs, 0, "check") for process in grid.representatives()]
    outcome: Future[None] = Future()
    steps = max(_STEPS // len(trials), _FEWEST_STEPS)

    def run() -> None:
        try:
            for trial in trials:
                _try_one(trial, steps, _SECONDS / len(trials))
            outcome.set_result(None)
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="dsr_dask", daemon=True).start()
    polls = 0
    while not wait([outcome], 1 / _POLLS_PER_SECOND).done:
        with global_compiler_lock:  # The time that compiling takes does not count.
            polls += 1
        if polls == _STUCK_SECONDS * _POLLS_PER_SECOND:
            warn(
                f"One call of your functions has not returned for {_STUCK_SECONDS} s. If it has an "
                "endless loop, Ctrl-C ends this call, but the loop runs on until Python exits."
            )
    outcome.result()


def _try_one(trial: Simulator, steps: int, seconds: float) -> None:
    # The kernel may first have to be compiled, which must not use up the time.
    with contextlib.suppress(OverBudget):
        should_halt.set(bool)
        trial.tally(0, 1, 1, 1)
    end = time.monotonic() + seconds
    should_halt.set(lambda: time.monotonic() > end)
    with contextlib.suppress(OverBudget, Halted):
        trial.tally(0, _SEARCHES, steps, steps)
