"""What a call asks about: its axes, the cells that they span, and their costs."""

import itertools
from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from dsr_dask._limits import MAX_RUN
from dsr_dask._model import checks
from dsr_dask._model.axes import Axes, check_size
from dsr_dask._model.cell import Cell
from dsr_dask._model.costs import Costs
from dsr_dask._model.machine import Machine
from dsr_dask._model.parameters import AXES, PARAMETERS, Shown
from dsr_dask._model.protocol import BUILT_IN, RESERVED_NAMES, Protocol, as_protocol, is_built_in
from dsr_dask._model.tabulate import tabulate

# Users' rules as data: name -> "N_r", or "N_r from x_0" for a start that needs its own -> table.
Rules = dict[str, dict[str, Any]]
# A protocol's name, N_r and the start.
_Key = tuple[str, int, int]


@dataclass(frozen=True)
class Grid:
    axes: Axes
    protocols: dict[str, Protocol]
    costs: Costs
    _machines: dict[_Key, Machine] = field(default_factory=dict, repr=False)

    @classmethod
    def checked(cls, model: Mapping[str, Any], betas: tuple[float, ...] = ()) -> "Grid":
        """``model`` has the parameters that were given, by name. ``betas`` replaces its own."""
        given = {
            name: model.get(name, row.default)
            for name, row in AXES.items()
            if name in model or row.shown is Shown.COORDINATE
        }
        # Sizes come first: checking millions of values one by one takes seconds.
        for name, values in given.items():
            checks.refuse_long(name, values, AXES[name].most)
        lists = {name: values for name, values in given.items() if checks.is_list(values)}
        check_size({name: len(v) for name, v in lists.items() if isinstance(v, Sized)})
        protocols: dict[str, Protocol] = {}
        for item in checks.listed("protocol", given.pop("protocol"), AXES["protocol"].most):
            if protocols.setdefault((item := as_protocol(item)).name, item) != item:
                raise ValueError(f"protocol has two different rules named {item.name!r}")
        values = {"protocol": np.array(sorted(protocols))}
        values |= {name: checks.axis(AXES[name], value) for name, value in given.items()}
        check_size({name: len(axis) for name, axis in values.items()})
        for name in protocols.keys() & RESERVED_NAMES:
            checks.whole(f"N_r of protocol {name!r}", values["N_r"][-1], 1, MAX_RUN)
        scalar = {k for k in values if k not in lists and AXES[k].shown is not Shown.DIMENSION}
        cost, beta = (model.get(name, PARAMETERS[name].default) for name in ("cost", "beta"))
        costs = Costs.checked(cost, betas or checks.betas(beta))
        grid = cls(Axes(values, frozenset(scalar)), protocols, costs)
        list(grid._own_machines())  # A broken rule is refused before any work.
        return grid

    @classmethod
    def recorded(cls, axes: Axes, rules: Rules, costs: Costs) -> "Grid":
        """The grid of a result, whose own rules are known by their tables alone."""
        machines = {}
        for name, tables in rules.items():
            for key, table in tables.items():
                N_r, _, start = key.partition(" from ")
                machines[name, int(N_r), int(start or 0)] = Machine.from_data(name, table)
        built_in = {name: rule for name, rule in BUILT_IN.items() if name not in rules}
        return cls(axes, built_in, costs, machines)

    def machine(self, name: str, N_r: int, start: int = 0) -> Machine:
        if (machine := self._machines.get((name, N_r, start))) is not None:
            return machine
        protocol = self.protocols.get(name)
        if start:
            usual = self.machine(name, N_r)
            if protocol is None or usual.built_in or usual.covers_start(start):
                return usual
        machine = self._machines[name, N_r, start] = tabulate(self.protocols[name], N_r, start)
        return machine

    def knows(self, name: str, N_r: int) -> bool:
        return name in self.protocols or (name, N_r, 0) in self._machines

    def _own_machines(self) -> Iterator[tuple[_Key, Machine]]:
        names = [name for name, protocol in self.protocols.items() if not is_built_in(protocol)]
        starts = sorted({0, *self.axes["x_0"].tolist()}, key=abs)
        for key in itertools.product(names, self.axes["N_r"].tolist(), starts):
            machine = self.machine(*key)
            if key in self._machines:
                yield key, machine

    def rules(self) -> Rules:
        found: Rules = {}
        for (name, N_r, start), machine in self._own_machines():
            key = f"{N_r} from {start}" if start else str(N_r)
            found.setdefault(name, {})[key] = machine.as_data()
        return found

    def machines(self) -> Iterator[tuple[int, Machine]]:
        """Every table that the cells use, with its N_r, from the largest down."""
        yield from ((key[1], machine) for key, machine in self._own_machines())
        for name in self.axes["protocol"].tolist():
            for N_r in self.axes["N_r"][::-1].tolist():
                if self.knows(name, N_r):
                    yield N_r, self.machine(name, N_r)

    def require_solvable(self, whole: bool = False) -> None:
        for N_r, machine in self.machines():
            machine.require_solvable(N_r, whole)

    def require_decidable_costs(self) -> None:
        """A sample's average is always finite, so only the solver can find a cost infinite."""
        for N_r, machine in self.machines() if self.costs.may_diverge else ():
            if machine.unsolvable:
                raise ValueError(
                    f"cost {self.costs.name!r} grows so fast that its mean may be infinite. Only "
                    f"the exact solver can tell, and it cannot treat protocol {machine.name!r} at "
                    f"N_r={N_r}: {machine.unsolvable}"
                )

    def cell(self, index: int) -> Cell:
        """The cell at a flat index."""
        point = {name: self.axes.value(name, index) for name in self.axes.values}
        return Cell(self.machine(point.pop("protocol"), point["N_r"], point.get("x_0", 0)), **point)

    def on(self, axes: Axes) -> "Grid":
        """The same protocols and costs on a store's axes."""
        return replace(self, axes=axes)


def single(model: Mapping[str, Any]) -> Grid:
    """A grid of one cell, whose coordinates are all scalars."""
    grid = Grid.checked(model)
    for name, values in grid.axes.values.items():
        if len(values) > 1:
            raise ValueError(f"{name} must be a single value here, not {len(values)} values")
    return grid.on(replace(grid.axes, scalar=frozenset(grid.axes.values)))
