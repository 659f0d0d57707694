"""The one place that chooses how a walker's distributions are computed, by the walker's type."""

from dsr_dask._exact.distributions.interface import Distributions
from dsr_dask._exact.distributions.on_chains import ChainDistributions
from dsr_dask._exact.distributions.on_line import LineDistributions
from dsr_dask._model.processes.on_line import LineWalker
from dsr_dask._model.processes.on_sites import SiteWalker
from dsr_dask._model.processes.walker import Walker


def distributions_of(walker: Walker) -> Distributions:
    """Return the distributions of this walker, or refuse one that has no sites."""
    if isinstance(walker, LineWalker):
        return LineDistributions(walker)
    if isinstance(walker, SiteWalker):
        return ChainDistributions(walker)
    raise ValueError(f"there are no exact distributions for jumps={walker.jumps!r}")
