"""The axes of a run, and the cells that they span."""

import math
from collections.abc import Iterable, Sized
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dsr_dask._limits import MAX_CELLS, MAX_N_R
from dsr_dask._model import checks
from dsr_dask._model.cell import Cell
from dsr_dask._model.machine import Machine
from dsr_dask._model.protocol import BUILT_IN, Protocol, as_protocol
from dsr_dask._model.tabulate import tabulate

_CHECKS: dict[str, Any] = {
    "p": checks.probability,
    "p_r": checks.probability,
    "N_r": checks.threshold,
    "x_T": checks.site,
}


@dataclass(frozen=True)
class Axes:
    """Sorted coordinates by name. ``scalar`` ones have one value and are shown as no dimension."""

    values: dict[str, np.ndarray]
    scalar: frozenset[str]

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.values.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(name for name in self.values if name not in self.scalar)

    def union(self, other: "Axes") -> "Axes":
        """Both sets of values. Where two differ by rounding alone, this one's is kept."""
        values = {}
        for name, own in self.values.items():
            theirs = other.values[name]
            values[name] = np.sort(np.concatenate([own, theirs[_positions(own, theirs) < 0]]))
        _check_size({name: len(axis) for name, axis in values.items()})
        return Axes(values, self.scalar & other.scalar)

    def index_in(self, whole: "Axes") -> tuple[np.ndarray, ...]:
        """An index that picks these axes' cells from an array over ``whole``."""
        return np.ix_(*(_positions(whole.values[name], own) for name, own in self.values.items()))

    def part(self, whole: "Axes") -> "Axes":
        """These axes, spelled with the values of ``whole``."""
        picks = zip(whole.values.items(), self.index_in(whole), strict=True)
        return replace(self, values={name: axis[at.ravel()] for (name, axis), at in picks})


def _positions(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Where each value stands in ``axis``, or -1."""
    slack = checks.rounding_slack(values) if values.dtype.kind == "f" else None
    at = np.searchsorted(axis, values if slack is None else values - slack)
    at = np.minimum(at, len(axis) - 1)
    found = axis[at] == values if slack is None else np.abs(axis[at] - values) <= slack
    return np.where(found, at, -1)


def _check_size(lengths: dict[str, int]) -> None:
    if (cells := math.prod(lengths.values())) > MAX_CELLS:
        sizes = " x ".join(f"{n:,} {name}" for name, n in lengths.items() if n > 1)
        raise ValueError(f"the grid has {cells:,} cells ({sizes}); the limit is {MAX_CELLS:,}")


@dataclass(frozen=True)
class Grid:
    axes: Axes
    protocols: dict[str, Protocol]
    _machines: dict[tuple[str, int], Machine] = field(default_factory=dict, repr=False)

    @classmethod
    def checked(cls, protocol: Any, p: Any, **others: Any) -> "Grid":
        """``others`` are N_r and, where the call has them, p_r and x_T."""
        given = {"p": p, **others}
        most = {name: MAX_N_R if name == "N_r" else MAX_CELLS for name in given}
        # Sizes come first: checking millions of values one by one takes seconds.
        for name, values in given.items():
            checks.refuse_long(name, values, most[name])
        sized = {k: v for k, v in given.items() if checks.is_list(v) and isinstance(v, Sized)}
        _check_size({name: len(values) for name, values in sized.items()})
        protocols: dict[str, Protocol] = {}
        for item in map(as_protocol, checks.listed("protocol", protocol, 1000)):
            if protocols.setdefault(item.name, item) != item:
                raise ValueError(f"protocol has two different rules named {item.name!r}")
        values = {"protocol": np.array(sorted(protocols))}
        values |= {k: checks.axis(k, v, _CHECKS[k], most[k]) for k, v in given.items()}
        _check_size({name: len(axis) for name, axis in values.items()})
        scalar = {k for k, v in (("protocol", protocol), ("p", p)) if not checks.is_list(v)}
        grid = cls(Axes(values, frozenset(scalar)), protocols)
        grid.own_machines(values["N_r"])  # A broken rule is refused before any work.
        return grid

    def machine(self, name: str, N_r: int) -> Machine:
        key = str(name), int(N_r)
        if key not in self._machines:
            self._machines[key] = tabulate(self.protocols[key[0]], key[1])
        return self._machines[key]

    def own_machines(self, N_r: Iterable[int]) -> dict[str, dict[int, Machine]]:
        """The tables of the user's own rules."""
        names = [name for name in self.protocols if name not in BUILT_IN]
        return {name: {int(n): self.machine(name, n) for n in N_r} for name in names}

    def require_solvable(self) -> None:
        for name in self.axes.values["protocol"].tolist():
            for N_r in self.axes.values["N_r"][::-1]:
                self.machine(name, N_r).require_solvable(N_r)

    def cell(self, index: int) -> Cell:
        """The cell at a flat index. An axis that the grid lacks counts as 0."""
        point: dict[str, Any] = {"p_r": 0.0, "x_T": 0}
        for name, axis in reversed(self.axes.values.items()):
            index, at = divmod(index, len(axis))
            point[name] = axis.item(at)
        return Cell(self.machine(point.pop("protocol"), point["N_r"]), **point)

    def reset_rule(self, index: int) -> tuple[float, int]:
        """p_r and N_r at a flat index, without the cost of making the cell."""
        p_r, N_r, x_T = (self.axes.values[name] for name in ("p_r", "N_r", "x_T"))
        row, column = divmod(index // len(x_T), len(N_r))
        return p_r.item(row % len(p_r)), N_r.item(column)

    def on(self, axes: Axes) -> "Grid":
        """The same protocols on a store's axes."""
        return replace(self, axes=axes)


def single(protocol: Any, p: Any, **others: Any) -> Grid:
    """A grid of one cell, whose coordinates are all scalars."""
    grid = Grid.checked(protocol, p, **others)
    for name, values in grid.axes.values.items():
        if len(values) > 1:
            raise ValueError(f"{name} must be a single value here, not {len(values)} values")
    return grid.on(replace(grid.axes, scalar=frozenset(grid.axes.values)))
