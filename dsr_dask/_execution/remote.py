"""Run delayed tasks on a distributed client."""

import asyncio
import contextlib
import math
import time
from typing import Any

from distributed import Client, Future, get_worker
from distributed.worker import thread_state

import dsr_dask
from dsr_dask._errors import warn
from dsr_dask._execution.job import Pack, version_mismatch
from dsr_dask._execution.threads import Deliver, Order, as_task
from dsr_dask._execution.waiting import why_no_workers

# A task costs the driver and the scheduler a few ms; docs/performance.md has the calculation.
_TASK_SECONDS_PER_SLOT = 0.0075
_SHORTEST_TASK, _LONGEST_TASK = 0.5, 15.0
_LONGEST_BACKLOG = 120.0
_FIRST_NOTICE_SECONDS, _NOTICE_EVERY_SECONDS = 15.0, 120.0


def task_seconds_for(slots: int) -> float:
    return min(max(_SHORTEST_TASK, slots * _TASK_SECONDS_PER_SLOT), _LONGEST_TASK)


def _backlog_to_grow(cluster: Any, workers: int) -> float:
    """The seconds of queued work for each core that make an adaptive cluster scale up."""
    adaptive = getattr(cluster, "_adaptive", None)
    if adaptive is None or adaptive.periodic_callback is None:
        return 0
    may_grow = max(workers, adaptive.minimum) < adaptive.maximum
    # Dask asks for as many cores as would clear the queue in its target duration.
    return min(3 * adaptive.target_duration, _LONGEST_BACKLOG) if may_grow else 0


def run_on_worker(pack: Pack) -> list[Any]:
    tasks, key = get_worker().state.tasks, thread_state.key
    # Dask cannot stop a running task, but it does mark one that nobody wants any more.
    return pack.run(lambda: getattr(tasks.get(key), "state", "cancelled") == "cancelled")


class Remote:
    def __init__(self, client: Client) -> None:
        self._client = client
        self._futures: set[Future] = set()
        self._vetted = False
        self._next_look = 0.0
        self._next_notice = time.monotonic() + _FIRST_NOTICE_SECONDS
        self._backlog_seconds = 0.0
        self.slots = 1
        self.look_after()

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
    def pause(self) -> float:
        """Letting results gather for this long makes bursts, which cost the scheduler far less."""
        return self.task_seconds / 50 if self.slots > 32 else 0

    def submit(self, orders: list[Order]) -> None:
        tasks = [as_task(order.name, run_on_worker, order.pack) for order in orders]
        futures = self._client.compute(tasks, optimize_graph=False)
        self._futures.update(futures)
        for future, order in zip(futures, orders, strict=True):
            self._client.loop.add_callback(self._collect, future, order.deliver)  # type: ignore[union-attr]

    async def _collect(self, future: Future, deliver: Deliver) -> None:
        """On the client's own loop, so that a result lost with its worker blocks nothing."""
        try:
            result = await future
        except (Exception, asyncio.CancelledError) as error:
            result = error
        # A kept future would be recomputed each time that its worker retires.
        self._futures.discard(future)
        future.release()
        deliver(result)

    def look_after(self) -> None:
        if self._client.status in ("closing", "closed"):
            raise ConnectionError("client is closed: it lost its scheduler, or was shut down")
        now = time.monotonic()
        if now < self._next_look:
            return
        threads = self._client.nthreads()
        self._next_look = now + 1
        self.slots = max(sum(threads.values()), 1)
        self._backlog_seconds = _backlog_to_grow(self._client.cluster, len(threads))
        if threads and not self._vetted:
            self._vet()
        if threads:
            self._next_notice = now + _NOTICE_EVERY_SECONDS
        elif now > self._next_notice:
            warn(why_no_workers(self._client.cluster))
            self._next_notice = now + _NOTICE_EVERY_SECONDS

    def _vet(self) -> None:
        """Workers that join later are checked by each task instead."""

        # Nested, so that it travels by value to a worker that lacks the package.
        def installed_version() -> str:
            import importlib

            try:
                return str(importlib.import_module("dsr_dask").__version__)
            except ImportError:
                return "none (it is not installed there)"

        for worker, version in self._client.run(installed_version, on_error="ignore").items():
            if version != dsr_dask.__version__:
                raise version_mismatch(f"worker {worker}", version, dsr_dask.__version__)
        self._vetted = True

    def close(self) -> None:
        """Withdraw the tasks, and leave the client fit for the next call."""
        if self._futures and self._client.status == "running":
            self._client.loop.add_callback(self._cancel, list(self._futures))  # type: ignore[union-attr]

    async def _cancel(self, futures: list[Future]) -> None:
        with contextlib.suppress(Exception):
            await self._client.cancel(futures, asynchronous=True)
