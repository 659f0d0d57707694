"""The grid of a call about walkers, which also holds their protocols and any network."""

import contextlib
import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from dsr_dask._limits import MAX_RUN
from dsr_dask._model import checks
from dsr_dask._model.axes import Axes
from dsr_dask._model.costs import OWN, REAL, SQUARED, WHOLE, Costs, cost_identity
from dsr_dask._model.grid import Grid, NotRecorded, Rules, checked_costs
from dsr_dask._model.parameters import AXES, Kind, Parameter
from dsr_dask._model.processes import walker_checks
from dsr_dask._model.processes.network_keywords import warn_of_dead_ends, with_network
from dsr_dask._model.processes.on_sites import SiteWalker
from dsr_dask._model.processes.rates import with_p_r
from dsr_dask._model.processes.rulebook import Rulebook, network_of, recorded_table, rules_on
from dsr_dask._model.processes.walker import NEAREST, Walker
from dsr_dask._model.processes.walker_types import walker_at
from dsr_dask._model.rules.probe import probe
from dsr_dask._model.rules.protocol import BUILT_IN, RESERVED_NAMES
from dsr_dask._model.spaces.network import Network


@dataclass(frozen=True)
class WalkerGrid(Grid):
    """A grid whose cells are walkers, of whichever types their values call for."""

    kind = Walker

    rulebook: Rulebook
    network: Network | None = None

    @classmethod
    def checked(cls, keywords: Mapping[str, Any], betas: tuple[float, ...] = ()) -> Self:
        """Return the grid that a call's keywords ask for, with the user's rules tabulated."""
        keywords = with_network(with_p_r(keywords))
        network = keywords.get("network")
        protocols = checks.protocols(keywords.get("protocol", AXES["protocol"].default))
        is_real = (checks.axis(AXES["jumps"], keywords.get("jumps", NEAREST)) != NEAREST).any()

        def checked_axis(row: Parameter, given: Any) -> np.ndarray:
            if row.name == "protocol":
                return np.array(sorted(protocols))
            if row.kind is Kind.SITE and network:
                return network.checked_nodes(row.name, checks.listed(row.name, given, row.most))
            if row.kind is Kind.SITE and is_real:
                return checks.positions(row, given)
            return checks.axis(row, given)

        axes = Axes.checked(cls.axis_rows(keywords), keywords, checked_axis)
        for name in protocols.keys() & RESERVED_NAMES:
            checks.whole(f"N_r of protocol {name!r}", axes["N_r"][-1], 1, MAX_RUN)
        walker_checks.refuse_meaningless(axes, network)
        metric = REAL if is_real else SQUARED if axes["d"][-1] > 1 else WHOLE
        costs = checked_costs(keywords, betas, metric)
        if network:
            warn_of_dead_ends(network, axes)
        elif costs.form == OWN:
            on_sites = is_real and axes.has("jumps", NEAREST)
            _refuse_unpriced_start(axes, costs.keyed(WHOLE if on_sites else metric))
        grid = cls(axes, costs, Rulebook(protocols), network)
        grid._tabulate()  # A broken rule is refused before any work.
        return grid

    @classmethod
    def recorded(cls, axes: Axes, arguments: dict[str, Any], rules: Rules, costs: Costs) -> Self:
        """Return the grid of a result, whose own rules are known by their tables alone."""
        return cls(axes, costs, Rulebook.recorded(rules_on(rules, None)), network_of(rules))

    def refuse_meaningless(self) -> None:
        """Raise a ValueError if no call could ask for all the cells."""
        for name, values in self.axes.values.items():
            if self.network and AXES[name].kind is Kind.SITE:
                self.network.checked_nodes(name, values.tolist())
        walker_checks.refuse_meaningless(self.axes, self.network)

    def process(self, index: int) -> Walker:
        """Return the walker of the cell at a flat index, or raise `NotRecorded`."""
        return self._walker(self.axes.point(index))

    def _walker(self, point: dict[str, Any]) -> Walker:
        return self.rulebook.with_table(point["protocol"], walker_at(point, self.network))

    def representatives(self, own_only: bool = False) -> Iterator[Walker]:
        """Yield a walker for each table of a rule and each space, from the largest N_r down."""
        for point in self._points(own_only) if self.existing is None else self._existing_points():
            with contextlib.suppress(NotRecorded):
                yield self._walker(point)

    def _points(self, own_only: bool) -> Iterator[dict[str, Any]]:
        every = {
            name: (axis[::-1] if AXES[name].shapes_table else axis[-1:]).tolist()
            for name, axis in self.axes.values.items()
        }
        for protocol in every["protocol"]:
            picks = every | {"protocol": [protocol]}
            if not self.rulebook.is_own(protocol):
                if own_only:
                    continue
                picks |= {name: picks[name][:1] for name in ("N_r", "x_0", "x_r") if name in picks}
            for values in itertools.product(*picks.values()):
                yield dict(zip(picks, values, strict=True))

    def _existing_points(self) -> Iterable[dict[str, Any]]:
        assert self.existing is not None
        indices = np.flatnonzero(self.existing)[::-1]
        names = [name for name in self.axes.values if AXES[name].shapes_table]
        tables = [self.axes.along(name, indices) for name in names]
        first = np.sort(np.unique(tables, axis=1, return_index=True)[1])
        return map(self.axes.point, indices[first].tolist())

    def _tabulate(self) -> None:
        """Make the table of each user's rule, and refuse one that persistence makes too large."""
        for walker in self.representatives(own_only=not self.axes["persistence"].any()):
            if isinstance(walker, SiteWalker) and walker.persistence:
                _ = walker.jump_table

    def rules(self, stored: Axes | None = None) -> Rules:
        """Return the tables of the user's rules, and any network.

        With the axes of a store, this call's rules are tabulated at the store's cells too.
        """
        self._tabulate()
        if stored is not None:
            values = stored.values | {"protocol": self.axes["protocol"]}
            self.on(replace(stored, values=values))._tabulate()
        return rules_on(self.rulebook.as_data(), self.network)

    def probes(self) -> dict[str, str]:
        """Return the probe of each of the user's rules, by name."""
        protocols = self.rulebook.protocols.items()
        return {k: probe(rule, self.network) for k, rule in protocols if self.rulebook.is_own(k)}

    def description(self) -> dict[str, Any]:
        """Return the size and digest of any network. Results have never named this process."""
        return {"network": str(self.network)} if self.network else {}

    @classmethod
    def identity(
        cls, point: dict[str, Any], arguments: dict[str, Any], rules: Rules
    ) -> tuple[Any, ...]:
        """Return the digests of a recorded cell's network, cost and rule, where it has its own."""
        walker, name, rule = walker_at(point, network_of(rules)), point["protocol"], None
        if name in rules or name not in BUILT_IN:
            table = recorded_table(rules, name, walker)
            rule = table.get("sha256_whole", table["sha256"])
        return arguments.get("network"), cost_identity(arguments, walker.cost_metric), rule


def _refuse_unpriced_start(axes: Axes, costs: Costs) -> None:
    farthest = int(costs.distance(len(costs.table) - 1))
    if (start := np.abs(axes["x_0"]).max()) > farthest:
        raise ValueError(
            f"x_0 = {start} is beyond {farthest:,}, where the table of cost {costs.name!r} ends"
        )
