"""Send a job's pieces to the workers, hand it their results, and write checkpoints.

Pieces are packed into tasks of the length that the executor asks for. A piece that fails is tried
three times.
"""

import contextlib
import queue
import sys
import time
from collections import deque
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import dask.base
import dask.config

from dsr_dask._execution.interrupts import Interrupts
from dsr_dask._execution.job import CannotRun, Failure, Job, Piece, TaskBody
from dsr_dask._execution.progress import Progress, show_dashboard_link
from dsr_dask._execution.threads import TaskRequest, Threads

if TYPE_CHECKING:
    from dsr_dask._execution.remote import Remote

_ATTEMPTS = 3
_BURST = 256
# The gap after a checkpoint is this many times what it took, within these bounds.
_CHECKPOINT_SPACING, _SOONEST_CHECKPOINT, _LATEST_CHECKPOINT = 150, 2.0, 15.0


class Checkpointer(NamedTuple):
    """The function that saves a run, and what to tell a user who interrupts it."""

    save: Callable[[], None]
    advice: str


NO_STORE = Checkpointer(lambda: None, "Nothing was saved: give a store to make a run resumable.")


def checked_client(client: Any) -> Any:
    """Return the `client` argument, or refuse it unless it is None or an open client."""
    if client is not None:
        from distributed import Client

        if not isinstance(client, Client):
            hint = " (use its get_client())" if hasattr(client, "get_client") else ""
            raise TypeError(f"client must be a distributed.Client or None, not {client!r}{hint}")
        if client.status in ("closing", "closed") or client.asynchronous:
            raise ValueError("client must be an open, synchronous distributed.Client")
    return client


def _inside_a_task() -> bool:
    # Importing distributed is slow, and a worker has done so already.
    with contextlib.suppress(KeyError, AttributeError, ValueError):
        return sys.modules["distributed"].get_worker() is not None
    return False


def executor_for(client: Any, progress: bool) -> "Threads | Remote":
    """Return the executor for the given client, or else for the scheduler that Dask would use."""
    if client is None and _inside_a_task():
        # The task has one of its worker's threads, and all the others may be in the same call.
        return Threads(None, cores=1)
    scheduler = None
    if client is None and dask.config.get("scheduler", None):
        scheduler = dask.base.get_scheduler()
        client = getattr(scheduler, "__self__", None)
    if not hasattr(client, "nthreads"):
        return Threads(scheduler)
    from dsr_dask._execution.remote import Remote

    if progress:
        show_dashboard_link(client)
    return Remote(client)


class Runner:
    """Runs the jobs of one call, with a progress bar and checkpoints."""

    def __init__(self, client: Any, progress: bool, checkpointer: Checkpointer = NO_STORE) -> None:
        self._client, self._progress, self._checkpointer = client, progress, checkpointer
        self._next_checkpoint = time.monotonic() + min(_SOONEST_CHECKPOINT, _LATEST_CHECKPOINT)

    def run(self, job: Job, label: str) -> None:
        """Run a job to its end. After a signal or a fault of the cluster, save and then raise."""
        with contextlib.ExitStack() as stack:
            interrupts = stack.enter_context(Interrupts())
            if job.total > 0:
                executor = executor_for(self._client, self._progress)
                bar = stack.enter_context(Progress(label, self._progress, job.fraction_done()))
                try:
                    with contextlib.closing(executor):
                        self._drive(_TasksInFlight(job, executor), bar, interrupts)
                except (OSError, CannotRun):
                    self._checkpointer.save()
                    raise
            # While signals are still held: a dropped terminal sends more than one.
            if saved := interrupts.received:
                self._checkpointer.save()
        if interrupts.received:
            if not saved:
                self._checkpointer.save()
            interrupts.deliver(self._checkpointer.advice)

    def _drive(self, tasks: "_TasksInFlight", bar: Progress, interrupts: Interrupts) -> None:
        while not interrupts.received and tasks.fill():
            tasks.collect()
            bar.show(tasks.job.fraction_done())
            if time.monotonic() > self._next_checkpoint:
                tasks.fill()
                self._checkpoint()

    def _checkpoint(self) -> None:
        start = time.monotonic()
        self._checkpointer.save()
        end = time.monotonic()
        gap = _CHECKPOINT_SPACING * (end - start)
        self._next_checkpoint = end + min(max(gap, _SOONEST_CHECKPOINT), _LATEST_CHECKPOINT)


class _TasksInFlight:
    """A job's tasks in flight. Their number follows the workers, never the size of the job."""

    def __init__(self, job: Job, executor: "Threads | Remote") -> None:
        self.job, self._executor = job, executor
        self._in_flight = 0
        self._results: queue.SimpleQueue[tuple[list[Piece], int, Any]] = queue.SimpleQueue()
        self._retries: deque[tuple[list[Piece], int]] = deque()
        # A dying worker fails every task that it had, so a last attempt runs with no other.
        self._last_attempts: deque[Piece] = deque()
        self._runs_alone = False

    def fill(self) -> bool:
        """Submit what there is room for, and say whether anything is in flight."""
        executor = self._executor
        executor.check_workers()
        if self._in_flight == 0:
            self._runs_alone = False
        requests = []
        # A bounded burst, so that results, signals and checkpoints get their turn.
        for _ in range(min(executor.capacity - self._in_flight, _BURST)):
            if self._runs_alone:
                break
            if self._retries:
                pieces, attempt = self._retries.popleft()
            elif pieces := self._next_task():
                attempt = 1
            elif self._last_attempts and self._in_flight == 0:
                pieces, attempt = [self._last_attempts.popleft()], _ATTEMPTS
                self._runs_alone = True
            else:
                break
            deliver = partial(self._deliver, pieces, attempt)
            requests.append(TaskRequest(pieces[0].name, TaskBody(pieces), deliver))
            self._in_flight += 1
        if requests:
            executor.submit(requests)
        return self._in_flight > 0

    def _next_task(self) -> list[Piece]:
        """Take pieces from the job until they fill one task, or it has none ready."""
        job, executor = self.job, self._executor
        job.slots = executor.slots
        if (self._in_flight or self._last_attempts) and job.held_back() > 4 * executor.capacity:
            return []
        # Tasks shrink towards the end, so that the workers finish together.
        fair = (job.total - job.issued) / (2 * executor.committed)
        room = min(executor.task_seconds, max(fair, executor.last_task_seconds))
        pieces: list[Piece] = []
        # A sliver of room is not worth another piece.
        sliver = room / 20
        while room > sliver and (piece := job.next_piece(room)):
            pieces.append(piece)
            job.issued += piece.seconds
            room -= piece.seconds
        return pieces

    def _deliver(self, pieces: list[Piece], attempt: int, outcome: Any) -> None:
        self._results.put((pieces, attempt, outcome))

    def collect(self) -> None:
        """Fold in the results that are there, waiting briefly for the first."""
        if pause := self._executor.pause:  # Even a sleep of 0 gives the core away.
            time.sleep(pause)
        with contextlib.suppress(queue.Empty):
            for taken in range(_BURST):
                self._fold(*self._results.get(block=taken == 0, timeout=0.1))

    def _fold(self, pieces: list[Piece], attempt: int, outcome: Any) -> None:
        """Hand a task's results to its pieces, and queue those that failed for another attempt."""
        self._in_flight -= 1
        if isinstance(outcome, CannotRun):
            raise outcome
        if isinstance(outcome, BaseException):
            self._executor.check_workers(after_failure=True)
            if attempt == _ATTEMPTS - 1:
                self._last_attempts.extend(pieces)
                return
            # Each piece is tried again on its own, so that one bad cell fails no other.
            outcome = [Failure(f"{type(outcome).__name__}: {outcome}")] * len(pieces)
        for piece, result in zip(pieces, outcome, strict=True):
            if isinstance(result, Failure) and attempt < _ATTEMPTS:
                self._retries.append(([piece], attempt + 1))
                continue
            self.job.done += piece.seconds
            if isinstance(result, Failure):
                self.job.failures.append(result.reason)
                piece.on_failure(result.reason)
            else:
                piece.on_result(result)
