"""The coordinates of a grid, by name. An axis that a grid lacks has its parameter's default."""

import math
from collections.abc import Callable, Iterable, Mapping, Sized
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dsr_dask._limits import MAX_CELLS
from dsr_dask._model import checks
from dsr_dask._model.parameters import Parameter


@dataclass(frozen=True)
class Axes:
    """Holds sorted values by axis, in the order of the rows. ``scalar`` axes are no dimension."""

    values: dict[str, np.ndarray]
    scalar: frozenset[str]
    # The row of each axis that the grid's kind of process can have, in order.
    rows: Mapping[str, Parameter] = field(repr=False)

    @classmethod
    def checked(
        cls,
        rows: Mapping[str, Parameter],
        keywords: Mapping[str, Any],
        checked_axis: Callable[[Parameter, Any], np.ndarray] = checks.axis,
    ) -> "Axes":
        """Return the axes that a call's keywords ask for, or refuse a value by name."""
        given = {
            name: keywords.get(name, row.default)
            for name, row in rows.items()
            if name in keywords or (row.is_always_shown and not row.required)
        }
        # Sizes come first: checking millions of values one by one takes seconds.
        for name, values in given.items():
            checks.refuse_long(name, values, rows[name].most)
        lists = {name: values for name, values in given.items() if checks.is_list(values)}
        check_size({name: len(v) for name, v in lists.items() if isinstance(v, Sized)})
        values = {name: checked_axis(rows[name], value) for name, value in given.items()}
        check_size({name: len(axis) for name, axis in values.items()})
        scalar = (k for k in values if k not in lists and not rows[k].is_dimension)
        return cls(values, frozenset(scalar), rows)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.values.values())

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def dims(self) -> tuple[str, ...]:
        return tuple(name for name in self.values if name not in self.scalar)

    def __getitem__(self, name: str) -> np.ndarray:
        if name in self.values:
            return self.values[name]
        row = self.rows[name]
        return self[row.follows] if row.follows else np.array([row.neutral])

    def has(self, name: str, value: Any) -> bool:
        """Say whether any cell has that value of a parameter, which the process may lack."""
        return name in self.rows and value in self[name]

    @property
    def has_openings(self) -> bool:
        """Whether any search starts away from its reset site."""
        if "x_0" not in self.values:
            return False
        reset_sites = self["x_r"].tolist() if "x_r" in self.rows else [0]
        return len({*self["x_0"].tolist(), *reset_sites}) > 1

    def is_single(self, name: str) -> bool:
        """Say whether the parameter was given as one value, or not at all."""
        return name in self.scalar or name not in self.values

    def position(self, name: str) -> int:
        """Return the place of that axis in `shape`."""
        return list(self.values).index(name)

    @cached_property
    def strides(self) -> dict[str, int]:
        """How far a flat index moves with one step along each axis."""
        return {name: math.prod(self.shape[k + 1 :]) for k, name in enumerate(self.values)}

    def along(self, name: str, index: Any) -> Any:
        """Return where the cells at those flat indices stand on that axis."""
        return index // self.strides[name] % len(self.values[name])

    def at(self, name: str, index: Any) -> Any:
        """Return the values along that axis of the cells at those flat indices."""
        return self[name][self.along(name, index) if name in self.values else 0 * index]

    def point(self, index: int) -> dict[str, Any]:
        """Return the value along each axis of the cell at a flat index."""
        return {name: axis.item(self.along(name, index)) for name, axis in self.values.items()}

    def where(self, name: str, value: Any) -> np.ndarray:
        """Say for each cell whether it has that value."""
        shape = [-1 if other == name else 1 for other in self.values]
        return np.broadcast_to((self[name] == value).reshape(shape), self.shape)

    def with_all(self, name: str, value: Any) -> "Axes":
        """Return axes of the same shape, with one value all along that axis."""
        if name not in self.values:
            return self
        return replace(self, values=self.values | {name: np.full(len(self[name]), value)})

    def _with(self, names: Iterable[str]) -> "Axes":
        names = {*self.values, *names}
        values = {name: self[name] for name in self.rows if name in names}
        return Axes(values, frozenset(filter(self.is_single, names)), self.rows)

    def union(self, other: "Axes") -> "Axes":
        """Return the values of both. Where two differ by rounding alone, this one's is kept."""
        # A default that is only spelled out adds no axis.
        added = (k for k in other.values if not other.is_single(k) or (other[k] != self[k]).any())
        wider, values = self._with(added), {}
        for name, own in wider.values.items():
            theirs = other[name]
            values[name] = np.sort(np.concatenate([own, theirs[_positions(own, theirs) < 0]]))
        check_size({name: len(axis) for name, axis in values.items()})
        return Axes(values, frozenset(filter(other.is_single, wider.scalar)), self.rows)

    def index_in(self, whole: "Axes") -> np.ndarray:
        """Return the flat index in ``whole`` of each of these cells."""
        if whole is self:
            return np.arange(self.size).reshape(self.shape)
        picks = np.ix_(*(_positions(axis, self[name]) for name, axis in whole.values.items()))
        return np.ravel_multi_index(picks, whole.shape).reshape(self.shape)

    def part(self, whole: "Axes") -> "Axes":
        """Return these axes, spelled with the values of ``whole``."""
        if whole is self:
            return self
        values = {k: whole[k][_positions(whole[k], own)] for k, own in self.values.items()}
        return replace(self, values=values)


def _positions(axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return where each value stands in ``axis``, or -1."""
    slack = checks.rounding_slack(values) if values.dtype.kind == "f" else None
    at = np.searchsorted(axis, values if slack is None else values - slack)
    at = np.minimum(at, len(axis) - 1)
    found = axis[at] == values if slack is None else axis[at] <= values + slack
    return np.where(found & (slack is None or axis[at] >= values - slack), at, -1)


def check_size(lengths: dict[str, int]) -> None:
    """Refuse a grid whose axes of those lengths span too many cells."""
    if (cells := math.prod(lengths.values())) > MAX_CELLS:
        sizes = " x ".join(f"{n:,} {name}" for name, n in lengths.items() if n > 1)
        raise ValueError(f"the grid has {cells:,} cells ({sizes}); the limit is {MAX_CELLS:,}")
