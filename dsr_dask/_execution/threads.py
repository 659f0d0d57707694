"""Run delayed tasks on this machine's cores. The kernels release the GIL, so threads suffice."""

import queue
import threading
import time
import uuid
from collections.abc import Callable
from typing import Any, NamedTuple

import dask
import dask.core
import dask.multiprocessing
import dask.threaded
from dask.delayed import Delayed

from dsr_dask._execution.cores import usable_cores
from dsr_dask._execution.job import TaskBody

Deliver = Callable[[Any], None]


class TaskRequest(NamedTuple):
    """A task that the runner asks an executor to run."""

    name: str
    body: TaskBody
    # Takes the list of results, or the exception that the task ended with.
    deliver: Deliver


def as_task(name: str, function: Callable[..., Any], *args: Any) -> Delayed:
    """Return a delayed call whose key begins with `name`, by which the dashboard groups tasks."""
    delayed = dask.delayed(function, name=name, pure=False, traverse=False)
    return delayed(*args, dask_key_name=f"{name}-{uuid.uuid4().hex}")


class Threads:
    """The executor for this machine. Each task is a graph, so new ones can start while others run.

    An executor, this one or `Remote`, tells the runner how to size its tasks. It has `slots` cores.
    A task should take `task_seconds`, and may shrink to `last_task_seconds` as a job ends. At most
    `capacity` tasks are in flight, of which `committed` are tied to a worker. Results are left to
    gather for `pause` seconds.
    """

    task_seconds, last_task_seconds = 0.1, 0.004
    pause = 0.0

    def __init__(self, scheduler: Callable[..., Any] | None, cores: int | None = None) -> None:
        configured = 1 if scheduler is dask.get else dask.config.get("num_workers", None)
        self.slots = configured or cores or usable_cores()
        # A task that waits can still go to any thread.
        self.capacity, self.committed = 2 * self.slots, self.slots
        built_in = scheduler in (None, dask.get, dask.threaded.get, dask.multiprocessing.get)
        self._scheduler = None if built_in else scheduler
        self._waiting: queue.SimpleQueue[tuple[Delayed, Deliver] | None] = queue.SimpleQueue()
        self._closed = threading.Event()
        self._threads: list[threading.Thread] = []

    def submit(self, requests: list[TaskRequest]) -> None:
        """Queue the tasks, and start threads for them up to the number of slots."""
        # An event cannot be pickled for the user's scheduler, so there `bool()` says never to halt.
        halt = bool if self._scheduler else self._closed.is_set
        for request in requests:
            self._waiting.put(
                (as_task(request.name, TaskBody.run, request.body, halt), request.deliver)
            )
        for _ in range(min(self.slots - len(self._threads), len(requests))):
            # Daemons, since a thread that is compiling cannot be stopped and must not block exit.
            self._threads.append(threading.Thread(target=self._work, name="dsr_dask", daemon=True))
            self._threads[-1].start()

    def _work(self) -> None:
        while (item := self._waiting.get()) and not self._closed.is_set():
            task, deliver = item
            try:
                deliver(self._compute(task))
            except Exception as error:
                deliver(error)

    def _compute(self, task: Delayed) -> Any:
        if self._scheduler:
            return task.compute(optimize_graph=False, scheduler=self._scheduler)
        # `compute` takes a millisecond to prepare a graph, which for one task needs nothing.
        return dask.core.get(dict(task.dask), task.key)

    def check_workers(self, after_failure: bool = False) -> None:
        """Do nothing, since threads neither join nor leave."""

    def close(self) -> None:
        """Have the running kernels halt, and wait briefly for the threads."""
        self._closed.set()
        for _ in self._threads:
            self._waiting.put(None)
        deadline = time.monotonic() + 0.5
        for thread in self._threads:
            thread.join(max(deadline - time.monotonic(), 0))
