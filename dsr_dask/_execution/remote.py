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
from dsr_dask._execution.cluster.compatibility import vet_scheduler, vet_workers
from dsr_dask._execution.cluster.paused_workers import PausedWorkers
from dsr_dask._execution.job import check_same_code
from dsr_dask._execution.large_values import Sender
from dsr_dask._execution.threads import Order, as_task
from dsr_dask._source import source_digest
from dsr_dask._version import __version__

# A task costs the driver and the scheduler a few ms; docs/performance.md has the calculation.
_TASK_SECONDS_PER_SLOT = 0.0075
_SHORTEST_TASK, _LONGEST_TASK = 0.5, 15.0
_LONGEST_BACKLOG = 120.0
_FIRST_NOTICE_SECONDS, _NOTICE_EVERY_SECONDS = 15.0, 120.0


def task_seconds_for(slots: int) -> float:
    return min(max(_SHORTEST_TASK, slots * _TASK_SECONDS_PER_SLOT), _LONGEST_TASK)


def _backlog_to_grow(cluster: Any, workers: int) -> float | None:
    """The seconds of queued work for each core that make a cluster scale up, if it adapts."""
    # Dask has no public way to ask. Without this one, a cluster only grows less readily.
    with contextlib.suppress(Exception):
        adaptive = cluster._adaptive
        if adaptive.periodic_callback is not None:
            may_grow = max(workers, adaptive.minimum) < adaptive.maximum
            # Dask asks for as many cores as would clear the queue in its target duration.
            return min(3 * adaptive.target_duration, _LONGEST_BACKLOG) if may_grow else 0
    return None


class PickledPack:
    """A `Pack` that is unpickled only once the worker is known to run the driver's code."""

    def __init__(self, content: bytes, digest: str) -> None:
        self.content, self.version, self.digest = content, __version__, digest

    def run(self, abandoned: Callable[[], bool]) -> list[Any]:
        worker = f"a worker on {socket.gethostname()}"
        check_same_code(worker, self.version, self.digest)
        results: list[Any] = pickle.loads(self.content).run(abandoned)
        # The work may have imported more modules.
        check_same_code(worker, self.version, self.digest)
        return results


def run_on_worker(pack: PickledPack) -> list[Any]:
    # Dask cannot stop a running task, but it does mark one that nobody wants any more. The mark
    # is not public: if it cannot be found, the task just runs to its end.
    task = None
    with contextlib.suppress(Exception):
        worker = get_worker()
        task = worker.state.tasks[worker.get_current_task()]
    return pack.run(lambda: getattr(task, "state", None) == "cancelled")


def _give_up_the_thread() -> bool:
    """A task that waits for other tasks must not hold a thread that they need."""
    try:
        secede()
    except (ValueError, KeyError, AttributeError):  # This is no task, or it has done so already.
        return False
    return True


class Remote:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._sender, self._digest = Sender(client), source_digest()
        self._orders: dict[Future, Order] = {}
        self._paused = PausedWorkers(client)
        self._vetted: set[str] = set()
        self._next_look = 0.0
        self._next_notice = time.monotonic() + _FIRST_NOTICE_SECONDS
        self._backlog_seconds = 0.0
        self.slots = 1
        vet_scheduler(client)
        self.look_after()
        self._seceded = _give_up_the_thread()

    @property
    def task_seconds(self) -> float:
        return task_seconds_for(self.slots)

    @property
    def last_task_seconds(self) -> float:
        """Tasks may shrink to this. Any shorter, and workers would wait for the driver."""
        return max(0.1, self.slots * _TASK_SECONDS_PER_SLOT)

    @property
    def capacity(self) -> int:
        return max(2, math.ceil(self._backlog_seconds / self.task_seconds)) * self.slots + 2

    @property
    def committed(self) -> int:
        """The tasks that are tied to a worker. Here that goes for those that wait too."""
        return self.capacity

    @property
    def pause(self) -> float:
        """Letting results gather for this long makes bursts, which cost the scheduler far less."""
        return self.task_seconds / 50 if self.slots > 32 else 0

    def submit(self, orders: list[Order]) -> None:
        tasks = []
        for order in orders:
            pack = PickledPack(self._sender.dumps(order.pack), self._digest)
            tasks.append(as_task(order.name, run_on_worker, pack))
        # A burst of tasks may pass Dask's size for one graph, though each of them is small.
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 GB"}):
            futures = self._client.compute(tasks, optimize_graph=False)
        self._orders.update(zip(futures, orders, strict=True))
        for future in futures:
            self._client.loop.add_callback(self._collect, future)  # type: ignore[union-attr]

    async def _collect(self, future: Future) -> None:
        """On the client's own loop, so that a result lost with its worker blocks nothing."""
        try:
            result = await future
        except (Exception, asyncio.CancelledError) as error:
            result = error
        # A kept future would be recomputed each time that its worker retires.
        order = self._orders.pop(future, None)
        future.release()
        if order:
            order.deliver(result)

    def _submit_again(self, keys: set[Any]) -> None:
        """Withdraw these tasks and submit them anew, so that they go to other workers."""
        futures = [future for future in list(self._orders) if future.key in keys]
        # A task that has ended meanwhile is gone from the orders.
        if orders := [order for future in futures if (order := self._orders.pop(future, None))]:
            self._client.loop.add_callback(self._cancel, futures)  # type: ignore[union-attr]
            self.submit(orders)

    def look_after(self, after_failure: bool = False) -> None:
        if self._client.status in ("closing", "closed"):
            raise ConnectionError("client is closed: it lost its scheduler, or was shut down")
        now = time.monotonic()
        if now < self._next_look and not after_failure:
            return
        threads = self._client.nthreads()
        self._next_look = now + 1
        self.slots = max(sum(threads.values()), 1)
        cluster = self._client.cluster
        backlog = _backlog_to_grow(cluster, len(threads))
        self._backlog_seconds = backlog or 0
        if backlog is not None:
            missing_workers.warn_if_it_will_thrash(cluster)
        # Waiting for each worker that joins later would stall the run. Every task checks the
        # code, and one that cannot even be read fails.
        if after_failure or not self._vetted:
            self._vet(threads.keys() - self._vetted)
        if threads:
            self._submit_again(self._paused.stuck_tasks())
            self._next_notice = now + _NOTICE_EVERY_SECONDS
            return
        missing_workers.refuse_if_none_will_come(cluster)
        if now > self._next_notice:
            warn(missing_workers.why_no_workers(cluster))
            self._next_notice = now + _NOTICE_EVERY_SECONDS

    def _vet(self, workers: set[str]) -> None:
        if workers:
            vet_workers(self._client, sorted(workers))
            self._vetted |= workers

    def close(self) -> None:
        """Withdraw the tasks, and leave the client fit for the next call."""
        if self._orders and self._client.status == "running":
            self._client.loop.add_callback(self._cancel, list(self._orders))  # type: ignore[union-attr]
        self._sender.close()
        if self._seceded:
            rejoin()

    async def _cancel(self, futures: list[Future]) -> None:
        with contextlib.suppress(Exception):
            await self._client.cancel(futures, asynchronous=True)
