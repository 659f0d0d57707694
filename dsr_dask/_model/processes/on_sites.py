"""Walkers on any sites other than those of the paper's line: lattices and networks."""

from dataclasses import dataclass

from dsr_dask._model.costs import SQUARED, WHOLE
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.rules.site_table import JumpTable, SiteTable, jump_table_of
from dsr_dask._model.spaces.network import Network
from dsr_dask._model.spaces.space import Site


@dataclass(frozen=True, kw_only=True)
class SiteWalker(Walker):
    """A walker whose site and state are a Markov chain, on either clock."""

    rule: SiteTable

    @property
    def jump_table(self) -> JumpTable:
        """Its rule, with states that also hold what the next jump depends on."""
        return jump_table_of(self.rule, self.p, self.persistence)


class LatticeWalker(SiteWalker):
    """A walker in 2D or 3D, or on a line with walls, persistence or the continuous clock."""

    @property
    def cost_metric(self) -> int:
        """In 2D and 3D it is the square of a distance that is a whole number."""
        return SQUARED if self.d > 1 else WHOLE


@dataclass(frozen=True, kw_only=True)
class NetworkWalker(SiteWalker):
    """A walker that follows each edge out of its node in proportion to the edge's weight."""

    network: Network

    cost_metric = WHOLE

    @property
    def start(self) -> Site:
        """The index of the node where the search starts, as a site."""
        return self.network.index(self.x_0), 0, 0

    @property
    def target(self) -> Site:
        """The index of the target node, as a site."""
        return self.network.index(self.x_T), 0, 0
