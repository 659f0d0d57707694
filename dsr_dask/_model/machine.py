"""A protocol at one N_r as a table: the only form that engines, workers and stores see."""

import hashlib
import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from dsr_dask._limits import MAX_SOLVER_MEMORIES

# The entry of a state that was not tabulated. A walker that gets there fails its cell.
OFF_TABLE = -1
LEFT, RIGHT = 0, 1


@dataclass(frozen=True)
class Machine:
    """``table[zone, memory, jump]`` is ``2 * next memory + reset allowed``; memory 0 starts.

    There is a zone for each site from ``-edge`` to ``edge``, taken after the jump, and the
    outermost two stand for all sites beyond them.
    """

    name: str
    table: np.ndarray = field(compare=False, repr=False)
    # Why the table does not cover every state, if it does not.
    gap: str = ""
    digest: str = field(init=False)

    def __post_init__(self) -> None:
        content = repr(self.table.shape).encode() + self.table.astype("<i2").tobytes()
        object.__setattr__(self, "digest", hashlib.sha256(content).hexdigest())

    @property
    def edge(self) -> int:
        return len(self.table) // 2

    @property
    def memories(self) -> int:
        return int(self.table.shape[1])

    @property
    def unsolvable(self) -> str:
        """Why the exact solver cannot treat this machine; empty if it can."""
        if not self.gap and self.memories > MAX_SOLVER_MEMORIES:
            return (
                f"it has {self.memories} memory states and the limit is {MAX_SOLVER_MEMORIES} "
                f"(N_r up to {MAX_SOLVER_MEMORIES // 2} for dynamic and periodic)"
            )
        return self.gap

    def require_solvable(self, N_r: int) -> None:
        if self.unsolvable:
            raise ValueError(
                f"protocol {self.name!r} at N_r={N_r} cannot be solved exactly: "
                f"{self.unsolvable}. It can still be simulated."
            )

    @cached_property
    def mirrored(self) -> "Machine":
        return Machine(self.name, np.ascontiguousarray(self.table[::-1, :, ::-1]), self.gap)

    def at(self, x: int) -> np.ndarray:
        return self.table[max(-self.edge, min(x, self.edge)) + self.edge]

    def as_data(self) -> dict[str, Any]:
        """The table for a store's attributes: each distinct zone once, and which sites use it."""
        zones, used = np.unique(self.table, axis=0, return_inverse=True)
        runs = [[zone, len(list(run))] for zone, run in itertools.groupby(used.ravel().tolist())]
        return {"sha256": self.digest, "edge": self.edge, "zones": zones.tolist(), "runs": runs}

    @classmethod
    def from_data(cls, name: str, data: dict[str, Any]) -> "Machine":
        used, repeats = np.array(data["runs"]).T
        table = np.array(data["zones"], np.int16)[np.repeat(used, repeats)]
        return cls(name, table, "it is only partly tabulated" if OFF_TABLE in table else "")
