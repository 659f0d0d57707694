"""What a call asks about: its axes, the cells that they span, and their costs."""

import itertools
from collections.abc import Iterator, Mapping, Sized
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from dsr_dask._limits import MAX_RUN
from dsr_dask._model import checks
from dsr_dask._model.axes import Axes, check_size
from dsr_dask._model.costs import OWN, REAL, SQUARED, WHOLE, Costs
from dsr_dask._model.parameters import AXES, PARAMETERS, Kind, Shown
from dsr_dask._model.processes.network_keywords import warn_of_dead_ends, with_network
from dsr_dask._model.processes.rates import with_p_r
from dsr_dask._model.processes.walker import NEAREST, Walker
from dsr_dask._model.processes.walker_checks import refuse_meaningless
from dsr_dask._model.rules.probe import probe
from dsr_dask._model.rules.protocol import RESERVED_NAMES, Protocol, as_protocol
from dsr_dask._model.rules.rulebook import Rulebook, Rules, network_of, rules_on
from dsr_dask._model.spaces.network import Network


@dataclass(frozen=True)
class Grid:
    axes: Axes
    rulebook: Rulebook
    costs: Costs
    network: Network | None = None
    # If given, only these cells exist: the axes of joined results can span impossible ones.
    existing: np.ndarray | None = None

    @classmethod
    def checked(cls, model: Mapping[str, Any], betas: tuple[float, ...] = ()) -> "Grid":
        """``model`` has the parameters that were given, by name. ``betas`` replaces its own."""
        model = with_network(with_p_r(model))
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
        network = model.get("network")
        values = {"protocol": np.array(sorted(protocols))}
        off_lattice = (checks.axis(AXES["jumps"], given.get("jumps", NEAREST)) != NEAREST).any()
        for name, value in given.items():
            if off_lattice and not network and AXES[name].kind is Kind.SITE:
                values[name] = checks.positions(AXES[name], value)
            elif network and AXES[name].kind is Kind.SITE:
                values[name] = network.checked_nodes(
                    name, checks.listed(name, value, AXES[name].most)
                )
            else:
                values[name] = checks.axis(AXES[name], value)
        check_size({name: len(axis) for name, axis in values.items()})
        for name in protocols.keys() & RESERVED_NAMES:
            checks.whole(f"N_r of protocol {name!r}", values["N_r"][-1], 1, MAX_RUN)
        scalar = {k for k in values if k not in lists and AXES[k].shown is not Shown.DIMENSION}
        axes = Axes(values, frozenset(scalar))
        refuse_meaningless(axes, network)
        if network:
            warn_of_dead_ends(network, axes)
        cost, beta = (model.get(name, PARAMETERS[name].default) for name in ("cost", "beta"))
        metric = REAL if off_lattice else SQUARED if axes["d"][-1] > 1 else WHOLE
        costs = Costs.checked(cost, betas or checks.betas(beta), metric)
        if costs.form == OWN and not network:
            priced = costs.keyed(WHOLE if off_lattice and NEAREST in axes["jumps"] else metric)
            farthest = int(priced.distance(len(priced.table) - 1))
            if (start := np.abs(axes["x_0"]).max()) > farthest:
                raise ValueError(
                    f"x_0 = {start} is beyond {farthest:,}, where the table of cost "
                    f"{costs.name!r} ends"
                )
        grid = cls(axes, Rulebook(protocols), costs, network)
        grid.tabulate()  # A broken rule is refused before any work.
        return grid

    @classmethod
    def recorded(cls, axes: Axes, rules: Rules, costs: Costs) -> "Grid":
        """The grid of a result."""
        return cls(axes, Rulebook.recorded(rules_on(rules, None)), costs, network_of(rules))

    def _cell(self, point: dict[str, Any]) -> Walker:
        name = point.pop("protocol")
        cell = Walker(None, self.network, **point)
        if not (cell.off_lattice or self.network):  # A store's axis may hold other jumps' reals.
            vars(cell).update(x_T=int(cell.x_T), x_0=int(cell.x_0))
        cell.rule = self.rulebook.table(name, cell)
        return cell

    def cell(self, index: int) -> Walker:
        """The cell at a flat index. Its machine is None if a recorded grid lacks its rule."""
        return self._cell({name: self.axes.value(name, index) for name in self.axes.values})

    def representatives(self, own_only: bool = False) -> Iterator[Walker]:
        """A cell for each table and space, from the largest N_r down."""
        if self.existing is not None:
            yield from self._existing_representatives(np.flatnonzero(self.existing)[::-1])
            return
        picks = {
            name: (axis[::-1] if AXES[name].shapes_table else axis[-1:]).tolist()
            for name, axis in self.axes.values.items()
        }
        for protocol in picks["protocol"]:
            if self.rulebook.is_own(protocol):
                yield from self._cells_at(picks | {"protocol": [protocol]})
            elif not own_only:
                largest = {name: picks[name][:1] for name in ("N_r", "x_0", "x_r") if name in picks}
                yield from self._cells_at(picks | largest | {"protocol": [protocol]})

    def _existing_representatives(self, indices: np.ndarray) -> Iterator[Walker]:
        names = [k for k in self.axes.values if AXES[k].shapes_table or k == "protocol"]
        tables = [self.axes.along(name, indices) for name in names]
        first = np.sort(np.unique(tables, axis=1, return_index=True)[1])
        return (cell for cell in map(self.cell, indices[first].tolist()) if cell.rule is not None)

    def _cells_at(self, picks: dict[str, list[Any]]) -> Iterator[Walker]:
        for point in itertools.product(*picks.values()):
            if (cell := self._cell(dict(zip(picks, point, strict=True)))).rule is not None:
                yield cell

    def tabulate(self) -> None:
        for cell in self.representatives(own_only=not self.axes["persistence"].any()):
            if cell.persistence:
                _ = cell.jump_table  # It may have too many memories.

    def rules(self) -> Rules:
        self.tabulate()
        return rules_on(self.rulebook.as_data(), self.network)

    def probes(self) -> dict[str, str]:
        """Return the probe of each of the user's rules, by name."""
        protocols = self.rulebook.protocols.items()
        return {k: probe(rule, self.network) for k, rule in protocols if self.rulebook.is_own(k)}

    def as_arguments(self) -> dict[str, Any]:
        """What a result records of the parameters that are no axes."""
        return self.costs.as_arguments() | self.about_network()

    def about_network(self) -> dict[str, Any]:
        return {"network": str(self.network)} if self.network else {}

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
