"""The arrays and tables that each thread keeps from task to task, since they are slow to make."""

import threading
from collections import deque
from collections.abc import Hashable
from functools import lru_cache
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np

from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.walker import Walker
from dsr_dask._simulation.kernels.alias import Arena
from dsr_dask._simulation.renewal.clock import Clock
from dsr_dask._simulation.renewal.excursion_block import ExcursionBlock
from dsr_dask._simulation.renewal.prices import Prices, price_list

_ARENA_WORDS = 2**22
# The searches that are yielded at a time: many, beside the cost of a call, but still in the cache.
BUFFER_ROWS = 2**16


class _Buffers:
    """Holds a thread's arrays, and hands them on: fresh pages cost more than a small cell."""

    spare: ClassVar[deque[tuple]] = deque(maxlen=2)

    def __init__(self) -> None:
        try:
            self.block, self.prices, self.arena, self.rows = self.spare.pop()
        except IndexError:
            self.block, self.prices = ExcursionBlock.empty(), lru_cache(4)(price_list)
            self.arena = lru_cache(2)(lambda opening: Arena.empty(_ARENA_WORDS))
            self.rows = lru_cache(2)(lambda row_type: np.empty(BUFFER_ROWS, row_type))

    def __del__(self) -> None:
        self.spare.append((self.block, self.prices, self.arena, self.rows))


class _Slot:
    """Serves as a weak key, under which each thread keeps its last tables."""


@lru_cache(maxsize=2)
def table_slot(opening: bool) -> _Slot:
    """Return the key for openings or other excursions. Clearing this cache releases the tables."""
    return _Slot()


class _Workspace(threading.local):
    """Keeps a thread's buffers, and its last cell's tables, from task to task."""

    def __init__(self) -> None:
        self.buffers = _Buffers()
        # In each slot: a key, a kernel's tables and a clock.
        self.kernels = WeakKeyDictionary[_Slot, tuple[Hashable, Any, Clock | None]]()


workspace = _Workspace()


def prices_for(walker: Walker, costs: Costs) -> Prices:
    """Return what each reset of this walker adds to the time and the costs."""
    delays = walker.reset_time, walker.return_time
    walls = walker.can_miss, walker.misses_on(walker.space.reset_site)
    return workspace.buffers.prices(costs.at(walker), *delays, *walls)
