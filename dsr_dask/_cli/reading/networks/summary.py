"""The record of how a network file was read, and the rule for its direction."""

from typing import NamedTuple

from dsr_dask._model.spaces.network import Network

DIRECTED = "--directed (directed = true in a study)"


class Reading(NamedTuple):
    """A network, and how its file was understood. As text it is the line shown to the user."""

    network: Network
    edges: int
    directed: bool
    # Where the weights came from, such as "column 3". It is empty if there are none.
    weight: str
    unused: tuple[str, ...] = ()

    def __str__(self) -> str:
        direction = "directed" if self.directed else "undirected"
        weight = f"weights from {self.weight}" if self.weight else "no weights"
        unused = f"; not used: {', '.join(self.unused)}" if self.unused else ""
        size = f"{len(self.network.nodes):,} nodes, {self.edges:,} edges"
        return f"{size}, {direction}, {weight}{unused}"


def direction(stated: bool | None, asked: bool | None) -> bool:
    """Say whether edges lead one way. A file that states it is believed; None is no statement."""
    if {stated, asked} == {True, False}:
        kind, option = ("directed", "directed = false") if stated else ("undirected", DIRECTED)
        raise ValueError(f"it says that its edges are {kind}: leave out {option}")
    return bool(stated or asked)
