"""Run delayed tasks on a distributed client."""

import asyncio
import contextlib
import math
import pickle
import socket
import time
from collections.abc import Callable
from typing import Any

import dask.config
from distributed import Client, Future, get_worker, rejoin, secede

from dsr_dask._errors import warn
from dsr_dask._execution.cluster import missing_workers
from dsr_dask._execution.cluster.compatibility import require_fit_scheduler, require_fit_workers
from dsr_dask._execution.cluster.paused_workers import PausedWorkers
from dsr_dask._execution.job import check_same_code
from dsr_dask._execution.large_values import Sender
from dsr_dask._execution.threads import TaskRequest, as_task
from dsr_dask._source import source_digest
from dsr_dask._version import __version__

# A task costs the driver and the scheduler a few ms; docs/performance.md has the calculation.
_TASK_SECONDS_PER_SLOT = 0.0075
_SHORTEST_TASK, _LONGEST_TASK = 0.5, 15.0
_LONGEST_BACKLOG = 120.0
_FIRST_NOTICE_SECONDS, _NOTICE_EVERY_SECONDS = 15.0, 120.0


def _backlog_to_grow(cluster: Any, workers: int) -> float | None:
    """Return the seconds of queued work a core that make a cluster grow; None unless it adapts."""
    # Dask has no public way to ask. Without this one, a cluster only grows less readily.
    with contextlib.suppress(Exception):
        adaptive = cluster._adaptive
        if adaptive.periodic_callback is not None:
            may_grow = max(workers, adaptive.minimum) < adaptive.maximum
            # Dask asks for as many cores as would clear the queue in its target duration.
            return min(3 * adaptive.target_duration, _LONGEST_BACKLOG) if may_grow else 0
    return None


class PickledBody:
    """A `TaskBody` that is unpickled only once the worker is known to run the driver's code."""

    def __init__(self, content: bytes, digest: str) -> None:
        self.content, self.version, self.digest = content, __version__, digest

    def run(self, abandoned: Callable[[], bool]) -> list[Any]:
        """Check this worker's code, and run the calls as `TaskBody.run` does."""
        worker = f"a worker on {socket.gethostname()}"
        check_same_code(worker, self.version, self.digest)
        results: list[Any] = pickle.loads(self.content).run(abandoned)
        # The work may have imported more modules.
        check_same_code(worker, self.version, self.digest)
        return results


def run_on_worker(body: PickledBody) -> list[Any]:
    """Run a task's calls, and have them halt if the task is cancelled."""
    # Dask cannot stop a running task, but it does mark one that nobody wants any more. The mark
    # is not public: if it cannot be found, the task just runs to its end.
    task = None
    with contextlib.suppress(Exception):
        worker = get_worker()
        task = worker.state.tasks[worker.get_current_task()]
    return body.run(lambda: getattr(task, "state", None) == "cancelled")


def _give_up_the_thread() -> bool:
    """If this call is itself a task, free its thread for the tasks that it will wait for."""
    try:
        secede()
    except (ValueError, KeyError, AttributeError):  # This is no task, or it has done so already.
        return False
    return True


class Remote:
    """The executor for a distributed client. `Threads` says what an executor provides."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._sender, self._digest = Sender(client), source_digest()
        self._requests: dict[Future, TaskRequest] = {}
        self._paused = PausedWorkers(client)
        self._checked: set[str] = set()
        self._next_look = 0.0
        self._next_notice = time.monotonic() + _FIRST_NOTICE_SECONDS
        require_fit_scheduler(client)
        self.check_workers()
        self._seceded = _give_up_the_thread()

    def _size_tasks(self, slots: int, backlog_seconds: float) -> None:
        """Set the attributes that `Threads` describes, for so many cores and so long a queue."""
        self.slots = slots
        # With shorter tasks than this, the workers would wait for the driver.
        shortest = slots * _TASK_SECONDS_PER_SLOT
        self.task_seconds = min(max(_SHORTEST_TASK, shortest), _LONGEST_TASK)
        self.last_task_seconds = max(0.1, shortest)
        self.capacity = max(2, math.ceil(backlog_seconds / self.task_seconds)) * slots + 2
        # Dask ties a task to a worker even while it waits.
        self.committed = self.capacity
        # Results that come in bursts cost the scheduler far less.
        self.pause = self.task_seconds / 50 if slots > 32 else 0

    def submit(self, requests: list[TaskRequest]) -> None:
        """Send the tasks to the scheduler in one graph."""
        tasks = []
        for request in requests:
            body = PickledBody(self._sender.dumps(request.body), self._digest)
            tasks.append(as_task(request.name, run_on_worker, body))
        # A burst of tasks may pass Dask's size for one graph, though each of them is small.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 GB"}):
            futures = self._client.compute(tasks, optimize_graph=False)
        self._requests.update(zip(futures, requests, strict=True))
        for future in futures:
            self._client.loop.add_callback(self._collect, future)  # type: ignore[union-attr]

    async def _collect(self, future: Future) -> None:
        """Deliver a task's outcome.

        It runs on the client's loop, so a lost result blocks nothing.
        """
        try:
            result = await future
        except (Exception, asyncio.CancelledError) as error:
            result = error
        # A kept future would be recomputed each time that its worker retires.
        request = self._requests.pop(future, None)
        future.release()
        if request:
            request.deliver(result)

    def _submit_again(self, keys: set[Any]) -> None:
        """Withdraw these tasks and submit them anew, so that they go to other workers."""
        futures = [future for future in list(self._requests) if future.key in keys]
        # A task that has ended meanwhile is gone from the requests.
        requests = [request for future in futures if (request := self._requests.pop(future, None))]
        if requests:
            self._client.loop.add_callback(self._cancel, futures)  # type: ignore[union-attr]
            self.submit(requests)

    def check_workers(self, after_failure: bool = False) -> None:
        """Resize the tasks to the workers there are, and warn or raise if they cannot work.

        This is done at most once a second, and after every failure.
        """
        if self._client.status in ("closing", "closed"):
            raise ConnectionError("client is closed: it lost its scheduler, or was shut down")
        now = time.monotonic()
        if now < self._next_look and not after_failure:
            return
        threads = self._client.nthreads()
        self._next_look = now + 1
        cluster = self._client.cluster
        backlog = _backlog_to_grow(cluster, len(threads))
        self._size_tasks(max(sum(threads.values()), 1), backlog or 0)
        if backlog is not None:
            missing_workers.warn_if_it_will_thrash(cluster)
        # Waiting for each worker that joins later would stall the run. Every task checks the
        # code, and one that cannot even be read fails.
        if after_failure or not self._checked:
            self._check_code(threads.keys() - self._checked)
        if threads:
            self._submit_again(self._paused.stuck_tasks())
            self._next_notice = now + _NOTICE_EVERY_SECONDS
            return
        missing_workers.refuse_if_none_will_come(cluster)
        if now > self._next_notice:
            warn(missing_workers.why_no_workers(cluster))
            self._next_notice = now + _NOTICE_EVERY_SECONDS

    def _check_code(self, workers: set[str]) -> None:
        if workers:
            require_fit_workers(self._client, sorted(workers))
            self._checked |= workers

    def close(self) -> None:
        """Withdraw the tasks, and leave the client fit for the next call."""
        if self._requests and self._client.status == "running":
            self._client.loop.add_callback(self._cancel, list(self._requests))  # type: ignore[union-attr]
        self._sender.close()
        if self._seceded:
            rejoin()

    async def _cancel(self, futures: list[Future]) -> None:
        with contextlib.suppress(Exception):
            await self._client.cancel(futures, asynchronous=True)
