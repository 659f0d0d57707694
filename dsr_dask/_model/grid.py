"""The grid of a call: its axes, the process of each cell that they span, and the costs."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Self

import numpy as np

from dsr_dask._model import checks
from dsr_dask._model.axes import Axes
from dsr_dask._model.costs import ANY_UNITS, Costs, cost_identity
from dsr_dask._model.parameters import PARAMETERS, Parameter, TradeOff, rows
from dsr_dask._model.processes.process import Process

# What a result keeps of the user's rules and network, as data: by name, then by where it holds.
Rules = dict[str, dict[str, Any]]


class NotRecorded(LookupError):
    """A result's attributes lack what it takes to make the process of this cell."""


@dataclass(frozen=True)
class Grid:
    """The cells of one call. Each kind of process has a subclass, listed in `processes.registry`.

    If all the keywords of a kind are axes, its subclass only sets ``kind``. One that also takes
    functions or networks keeps them in further fields, and gives them to its processes.
    """

    kind: ClassVar[type[Process]]

    axes: Axes
    costs: Costs
    # If given, only these cells exist: the axes of joined results can span impossible ones.
    existing: np.ndarray | None = field(default=None, kw_only=True)

    @classmethod
    def axis_rows(cls, keywords: Mapping[str, Any]) -> dict[str, Parameter]:
        """Return the row of each axis that such a grid can have, with the optimizer's two last.

        ``keywords`` are those of the call, or the arguments that its result records.
        """
        every = {**cls.kind.parameters, **rows(TradeOff)}
        return {name: row for name, row in every.items() if row.is_axis}

    @classmethod
    def checked(cls, keywords: Mapping[str, Any], betas: tuple[float, ...] = ()) -> Self:
        """Return the grid that a call's keywords ask for. Any ``betas`` replace their own."""
        grid = cls(
            Axes.checked(cls.axis_rows(keywords), keywords),
            checked_costs(keywords, betas, ANY_UNITS),
        )
        grid.refuse_meaningless()
        return grid

    @classmethod
    def recorded(cls, axes: Axes, arguments: dict[str, Any], rules: Rules, costs: Costs) -> Self:
        """Return the grid of a result, from what the result records."""
        return cls(axes, costs)

    def on(self, axes: Axes) -> Self:
        """Return the same functions and costs on other axes, such as a store's."""
        return replace(self, axes=axes)

    def as_one_cell(self) -> Self:
        """Return the grid with scalar coordinates only, or refuse one that has several cells."""
        for name, values in self.axes.values.items():
            if len(values) > 1:
                raise ValueError(f"{name} must be a single value here, not {len(values)} values")
        return self.on(replace(self.axes, scalar=frozenset(self.axes.values)))

    def refuse_meaningless(self) -> None:
        """Raise a ValueError if no call could ask for all the cells."""
        self.kind.refuse_meaningless(self.axes)

    @classmethod
    def tuned_axis_of(cls, arguments: Mapping[str, Any]) -> str:
        """Return the `tuned_axis` of a result that records those arguments."""
        return cls.kind.tuned_axis

    @property
    def tuned_axis(self) -> str:
        """The name of the axis that says how often resets come."""
        return self.kind.tuned_axis

    def process(self, index: int) -> Process:
        """Return the process of the cell at a flat index, or raise `NotRecorded`."""
        point = self.axes.point(index)
        return self.kind(**{name: point[name] for name in point if name in self.kind.parameters})

    def representatives(self) -> Iterator[Process]:
        """Yield enough processes to show which engines can treat the grid, and how fast."""
        yield self.process(self.axes.size - 1)

    def rules(self, stored: Axes | None = None) -> Rules:
        """Return the user's functions as data, so that a store can tell them from others.

        With the axes of a store, the data cover its cells too.
        """
        return {}

    def probes(self) -> dict[str, str]:
        """Return a checksum of each user's rule that does not depend on the axes."""
        return {}

    def description(self) -> dict[str, Any]:
        """Return what a result records of the keywords that are neither axes nor costs."""
        return {"process": self.kind.name}

    def as_arguments(self) -> dict[str, Any]:
        """Return what a result records of all the keywords that are no axes."""
        return self.costs.as_arguments() | self.description()

    @classmethod
    def identity(
        cls, point: dict[str, Any], arguments: dict[str, Any], rules: Rules
    ) -> tuple[Any, ...]:
        """Return what tells a recorded cell's model from others with the same coordinates.

        Raises `NotRecorded` if the record does not say.
        """
        return arguments["process"], cost_identity(arguments, ANY_UNITS)


def checked_costs(keywords: Mapping[str, Any], betas: tuple[float, ...], metric: int) -> Costs:
    """Return the costs that a call's keywords ask for. Any ``betas`` replace their own."""
    cost, beta = (keywords.get(name, PARAMETERS[name].default) for name in ("cost", "beta"))
    return Costs.checked(cost, betas or checks.betas(beta), metric)
