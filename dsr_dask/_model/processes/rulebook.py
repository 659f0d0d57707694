"""Each protocol's table for each cell, made once, and kept as data where it is a user's."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from dsr_dask._model.grid import NotRecorded, Rules
from dsr_dask._model.processes.on_line import LineWalker, RealLineWalker
from dsr_dask._model.processes.on_sites import NetworkWalker, SiteWalker
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.rules import line_tabulator, site_tabulator
from dsr_dask._model.rules.line_table import LineTable
from dsr_dask._model.rules.line_tabulator import ANYWHERE
from dsr_dask._model.rules.protocol import BUILT_IN, Protocol, is_built_in
from dsr_dask._model.rules.site_table import SiteTable
from dsr_dask._model.spaces.network import Network

# No protocol has this name, so the network can stand beside the rules.
NETWORK_DATA = ""


def network_of(rules: Rules) -> Network | None:
    """Return the network that is kept beside a result's rules, if there is one."""
    network: Network | None = rules.get(NETWORK_DATA, {}).get("edges")
    return network


def rules_on(rules: Rules, network: Network | None) -> Rules:
    """Return the same rules with that network, or with none."""
    tables = {name: data for name, data in rules.items() if name != NETWORK_DATA}
    return tables | ({NETWORK_DATA: {"edges": network}} if network else {})


def _places(walker: Walker) -> list[str]:
    """List where a walker's table can stand on record. The first that is there holds."""
    N_r, start = walker.N_r, f" from {walker.x_0!r}" if walker.starts_away else ""
    match walker:
        case RealLineWalker():
            return [f"{N_r} off the lattice"]
        case LineWalker():
            return [f"{N_r}{start}", f"{N_r}"]
        case NetworkWalker():
            return [f"{N_r} on a network", f"{N_r} at x_r={walker.x_r!r}{start}"]
    return [f"{N_r} in {walker.d}D", f"{N_r} at {walker.space}{start}"]


def recorded_table(rules: Rules, name: str, walker: Walker) -> dict[str, Any]:
    """Return the data of that rule's table for this walker, or raise `NotRecorded`."""
    for place in _places(walker):
        if place in rules.get(name, {}):
            return rules[name][place]
    raise NotRecorded(name)


def blind_places(places: Iterable[str]) -> set[str]:
    """Return where the tables that read the position would stand if they ignored it."""
    matches = filter(None, (re.match(r"(\d+) at (?:d=(\d))?", place) for place in places))
    return {f"{m[1]} in {m[2]}D" if m[2] else f"{m[1]} on a network" for m in matches}


def _tabulate(protocol: Protocol, walker: Walker, start: Any) -> Any:
    """Return the protocol's table, from the tabulator for the walker's space."""
    if isinstance(walker, SiteWalker):
        return site_tabulator.tabulate(protocol, walker.N_r, start, walker.space)
    start = ANYWHERE if isinstance(walker, RealLineWalker) else start
    return line_tabulator.tabulate(protocol, walker.N_r, start)


@dataclass(frozen=True)
class Rulebook:
    """Holds a grid's protocols by name, and the tables made so far of the user's own."""

    protocols: dict[str, Protocol]
    # None notes a rule that does not ignore the position.
    _tables: dict[tuple[str, str], Any] = field(default_factory=dict, repr=False)

    @classmethod
    def recorded(cls, rules: Rules) -> "Rulebook":
        """Return the rulebook of a result, whose own rules are known by their tables alone."""
        tables = {
            (name, where): (SiteTable if "arrays" in data else LineTable).from_data(name, data)
            for name, by_place in rules.items()
            for where, data in by_place.items()
        }
        return cls({name: rule for name, rule in BUILT_IN.items() if name not in rules}, tables)

    def is_own(self, name: str) -> bool:
        """Say whether the protocol of that name is a user's."""
        return name not in self.protocols or not is_built_in(self.protocols[name])

    def with_table(self, name: str, walker: Walker) -> Walker:
        """Return the walker with that protocol's table as its rule, or raise `NotRecorded`."""
        if self.is_own(name):
            table = self._own_table(name, walker)
        else:
            table = _tabulate(self.protocols[name], walker, 0)
        if table is None:
            raise NotRecorded(name)
        return walker.but(rule=table)

    def _own_table(self, name: str, walker: Walker) -> Any:
        """Return a user's rule as a table, which is made once; None if it is not on record."""
        protocol, places = self.protocols.get(name), _places(walker)

        def kept(place: str, start: Any) -> Any:
            if (name, place) not in self._tables and protocol:
                self._tables[name, place] = _tabulate(protocol, walker, start)
            return self._tables.get((name, place))

        if isinstance(walker, RealLineWalker):
            return kept(places[0], ANYWHERE)
        if isinstance(walker, SiteWalker):
            anywhere, by_site = places
            return kept(anywhere, ANYWHERE) or kept(by_site, walker.start)
        from_start, from_origin = places
        usual = kept(from_origin, 0)
        if not walker.starts_away or (protocol and usual.covers_start(walker.x_0)):
            return usual
        return kept(from_start, walker.x_0) or usual

    def as_data(self) -> Rules:
        """Return the tables of the user's rules, as a store keeps them."""
        found: Rules = {}
        for (name, where), table in self._tables.items():
            if table is not None:
                found.setdefault(name, {})[where] = table.as_data()
        return found
