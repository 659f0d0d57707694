"""Each protocol's table for each cell, made once, and kept as data where it is a user's."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.rules import site_table, site_tabulator
from dsr_dask._model.rules.line_table import LineTable
from dsr_dask._model.rules.line_tabulator import ANYWHERE, tabulate
from dsr_dask._model.rules.protocol import BUILT_IN, Protocol, is_built_in
from dsr_dask._model.rules.site_table import SiteTable
from dsr_dask._model.spaces.network import Network

# Users' rules as data: name -> where the table holds, which starts with N_r -> table.
Rules = dict[str, dict[str, Any]]
# No protocol has this name, so the network can stand beside the rules.
NETWORK_DATA = ""


def network_of(rules: Rules) -> Network | None:
    network: Network | None = rules.get(NETWORK_DATA, {}).get("edges")
    return network


def rules_on(rules: Rules, network: Network | None) -> Rules:
    """Return the same rules with that network, or with none."""
    tables = {name: data for name, data in rules.items() if name != NETWORK_DATA}
    return tables | ({NETWORK_DATA: {"edges": network}} if network else {})


def _places(cell: Walker) -> list[str]:
    """List where a cell's table can stand on record. The first that is there holds."""
    if cell.off_lattice:
        return [f"{cell.N_r} off the lattice"]
    start = f" from {cell.x_0 if cell.network else int(cell.x_0)!r}" if cell.starts_away else ""
    if cell.on_open_line:
        return [f"{cell.N_r}{start}", f"{cell.N_r}"]
    if cell.network:
        return [f"{cell.N_r} on a network", f"{cell.N_r} at x_r={cell.x_r!r}{start}"]
    return [f"{cell.N_r} in {cell.d}D", f"{cell.N_r} at {cell.space}{start}"]


def recorded_table(rules: Rules, name: str, cell: Walker) -> dict[str, Any] | None:
    tables = rules.get(name, {})
    return next((tables[place] for place in _places(cell) if place in tables), None)


def blind_places(places: Iterable[str]) -> set[str]:
    """Return where the tables that read the position would stand if they ignored it."""
    matches = filter(None, (re.match(r"(\d+) at (?:d=(\d))?", place) for place in places))
    return {f"{m[1]} in {m[2]}D" if m[2] else f"{m[1]} on a network" for m in matches}


@dataclass(frozen=True)
class Rulebook:
    protocols: dict[str, Protocol]
    # None notes a rule that does not ignore the position.
    _tables: dict[tuple[str, str], Any] = field(default_factory=dict, repr=False)

    @classmethod
    def recorded(cls, rules: Rules) -> "Rulebook":
        """Users' rules are then known by their tables alone."""
        tables = {
            (name, where): (SiteTable if "arrays" in data else LineTable).from_data(name, data)
            for name, by_place in rules.items()
            for where, data in by_place.items()
        }
        return cls({name: rule for name, rule in BUILT_IN.items() if name not in rules}, tables)

    def is_own(self, name: str) -> bool:
        return name not in self.protocols or not is_built_in(self.protocols[name])

    def table(self, name: str, cell: Walker) -> Any:
        """None if it is not on record."""
        protocol, N_r = self.protocols.get(name), cell.N_r
        if not self.is_own(name):
            if cell.on_open_line or cell.off_lattice:
                return tabulate(self.protocols[name], N_r, ANYWHERE if cell.off_lattice else 0)
            return site_table.built_in(name, N_r, cell.space)

        def kept(place: str, make: Any, *args: Any) -> Any:
            if (name, place) not in self._tables and protocol:
                self._tables[name, place] = make(protocol, N_r, *args)
            return self._tables.get((name, place))

        if cell.off_lattice:
            return kept(_places(cell)[0], tabulate, ANYWHERE)
        first, second = _places(cell)
        if cell.on_open_line:
            usual = kept(second, tabulate)
            if not cell.starts_away or (protocol and usual.covers_start(cell.x_0)):
                return usual
            return kept(first, tabulate, cell.x_0) or usual
        return kept(first, site_tabulator.blind, cell.space) or kept(
            second, site_tabulator.by_site, cell.space, cell.start
        )

    def as_data(self) -> Rules:
        found: Rules = {}
        for (name, where), table in self._tables.items():
            if table is not None:
                found.setdefault(name, {})[where] = table.as_data()
        return found
