"""Run a rule on every state that a walker can reach, and keep its answers as a table."""

from collections import deque
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

import numpy as np

from dsr_dask._model.far_site import FarSite, Settling
from dsr_dask._model.machine import OFF_TABLE, Machine
from dsr_dask._model.protocol import BUILT_IN, Protocol

MAX_MEMORIES = 4096
MAX_EDGE = 16_384
MAX_STATES = 250_000
MAX_TABLE_ROWS = 4_000_000
_RESET_AT_ONCE = 1

Ask = Callable[[Hashable, int, int], tuple[Hashable, bool]]


class _Unsettled(Exception):
    """The rule uses the position in a way that a FarSite cannot follow."""


def tabulate(protocol: Protocol, N_r: int) -> Machine:
    # A user's rule is never cached: it may read a notebook variable that has since changed.
    return _built_in(protocol.name, N_r) if protocol.name in BUILT_IN else _machine(protocol, N_r)


@cache
def _built_in(name: str, N_r: int) -> Machine:
    return _machine(BUILT_IN[name], N_r)


def _machine(protocol: Protocol, N_r: int) -> Machine:
    settling = Settling()
    try:
        while settling.distance <= MAX_EDGE:
            edge = settling.distance
            table = _explore(_asker(protocol, N_r, edge, settling), protocol.start, edge)
            if settling.distance == edge:
                gap = "its memory does not stay finite (cap counters, as in min(run, N_r))"
                return Machine(protocol.name, table, gap if OFF_TABLE in table else "")
    except _Unsettled:
        pass
    table = _explore(_asker(protocol, N_r, MAX_EDGE, None), protocol.start, MAX_EDGE)
    table[[0, -1]] = OFF_TABLE
    gap = (
        f"it cannot be shown to ignore the position beyond |x| = {MAX_EDGE} (only comparisons "
        "of polynomials in x can; x % 2, or x kept in the memory, cannot)"
    )
    return Machine(protocol.name, table, gap)


def _asker(protocol: Protocol, N_r: int, edge: int, settling: Settling | None) -> Ask:
    def checked(memory: Hashable, jump: int, x: Any) -> tuple[Hashable, bool]:
        answer = protocol.rule(memory, jump, x, N_r)
        if not isinstance(answer, tuple) or len(answer) != 2 or answer[1] not in (True, False):
            raise TypeError(f"it must return (new memory, True or False), not {answer!r}")
        hash(answer[0])
        if protocol.rule(memory, jump, x, N_r) != answer:
            raise TypeError("it gave two different answers; a rule must not be random")
        return answer[0], bool(answer[1])

    def ask(memory: Hashable, jump: int, x: int) -> tuple[Hashable, bool]:
        far = settling if abs(x) == edge else None
        try:
            return checked(memory, jump, FarSite([0, 1 if x > 0 else -1], far) if far else x)
        except Exception as error:
            if far:
                raise _Unsettled from None
            raise ValueError(
                f"protocol {protocol.name!r} failed when called with (memory={memory!r}, "
                f"jump={jump}, x={x}, N_r={N_r}): {type(error).__name__}: {error}"
            ) from error

    return ask


def _explore(ask: Ask, start: Hashable, edge: int) -> np.ndarray:
    """Breadth first from the origin, so a limit cuts off only the states farthest from it."""
    memories, number = [start], {start: 0}
    entries: dict[tuple[int, int, int], int] = {}
    seen, queue = {(0, 0)}, deque([(0, 0)])
    farthest, complete = 0, True
    while queue:
        if len(seen) > MAX_STATES or 2 * farthest * len(memories) > MAX_TABLE_ROWS:
            complete = False
            break
        x, memory = queue.popleft()
        for side, jump in enumerate((-1, 1)):
            landings = {max(-edge, min(x + jump, edge))} | ({x} if abs(x) == edge else set())
            for landing in sorted(landings):
                if (landing, memory, side) in entries:
                    continue
                after, allowed = ask(memories[memory], jump, landing)
                if after not in number:
                    if len(memories) == MAX_MEMORIES:
                        complete = False
                        continue
                    number[after] = len(memories)
                    memories.append(after)
                entries[landing, memory, side] = 2 * number[after] + allowed
                farthest = max(farthest, abs(landing))
                if (landing, number[after]) not in seen:
                    seen.add((landing, number[after]))
                    queue.append((landing, number[after]))
    edge = min(edge, farthest + 1)
    unvisited = _RESET_AT_ONCE if complete else OFF_TABLE
    table = np.full((2 * edge + 1, len(memories), 2), unvisited, np.int16)
    sites, rows, sides = np.array(list(entries)).T
    table[sites + edge, rows, sides] = list(entries.values())
    return table
