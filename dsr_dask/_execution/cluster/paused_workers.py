"""Notice workers that Dask has paused for lack of memory. They stay listed, but start no task."""

import time
from typing import Any

from dask.utils import format_bytes
from distributed import Client

from dsr_dask._errors import warn
from dsr_dask._execution.job import CannotRun

_LOOK_EVERY_SECONDS, _PATIENCE_SECONDS = 5.0, 20.0
_ADVICE = (
    "Give the workers more memory (memory= in dsr.cluster, memory_limit= in Dask's clusters), or "
    "fewer cores each."
)


class PausedWorkers:
    """Finds the *stuck* workers, which are paused and run no task whose end would free them."""

    def __init__(self, client: Client) -> None:
        self._client = client
        self._next_look = time.monotonic() + _LOOK_EVERY_SECONDS
        self._stuck_since: dict[str, float] = {}
        self._warned = False

    def stuck_tasks(self) -> set[Any]:
        """Return the keys of the tasks that wait on stuck workers.

        Warn of the first such worker, and end the run once all have been stuck for a while.
        """
        now = time.monotonic()
        if now < self._next_look:
            return set()
        self._next_look = now + _LOOK_EVERY_SECONDS
        workers = self._workers()
        self._stuck_since = {
            address: self._stuck_since.get(address, now)
            for address, worker in workers.items()
            if worker.get("status") == "paused"
            and not worker["metrics"].get("task_counts", {}).get("executing")
        }
        if not self._stuck_since:
            return set()
        stuck = list(self._stuck_since)
        example = workers[stuck[0]]
        state = (
            f"Dask has paused {len(stuck)} of {len(workers)} worker(s) for lack of memory: "
            f"{stuck[0]} uses {format_bytes(example['metrics'].get('memory', 0))} of its "
            f"{format_bytes(example['memory_limit'] or 0)}."
        )
        none_works = len(stuck) == len(workers)
        if none_works and now - max(self._stuck_since.values()) >= _PATIENCE_SECONDS:
            raise CannotRun(f"{state} No task can start. {_ADVICE}")
        if not self._warned:
            self._warned = True
            warn(f"{state} A paused worker starts no task. {_ADVICE}")
        if none_works:
            return set()
        # Dask leaves a paused worker the tasks that it already has.
        waiting = self._client.processing()
        return {key for address in stuck for key in waiting.get(address, ())}

    def _workers(self) -> dict[str, Any]:
        try:
            return dict(self._client.scheduler_info(n_workers=-1)["workers"])
        except TypeError:  # Older versions of Dask always list all workers.
            return dict(self._client.scheduler_info()["workers"])
