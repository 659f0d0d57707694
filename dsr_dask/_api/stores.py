"""The functions `load` and `merge`, which read stores and pool them."""

from collections.abc import Iterable

import xarray as xr

from dsr_dask._api.types import StorePath
from dsr_dask._errors import StoreError
from dsr_dask._model import checks
from dsr_dask._model.processes.rulebook import network_of, rules_on
from dsr_dask._model.spaces.network import Network
from dsr_dask._model.status import Status
from dsr_dask._results.ledger import Ledger
from dsr_dask._results.records import SWEEP
from dsr_dask._results.store import access as stores
from dsr_dask._results.store.merge import pooled


def load(store: StorePath) -> xr.Dataset:
    """Read a store's latest checkpoint into memory, checking every file against its checksum.

    It is safe during a run. ``xarray.open_zarr`` gives the same variables lazily and unchecked.
    """
    return stores.read_dataset(stores.as_path(store))


def load_so_far(store: StorePath) -> xr.Dataset:
    """Read a store like `load`, but give a pending cell the values of its samples so far."""
    content = stores.read(stores.as_path(store))
    if not isinstance(content, Ledger):
        return content
    cells = content.cells
    if content.kind.engine == "simulate":
        samples = cells["total"]["n"] if content.kind is SWEEP else cells["rounds_done"]
        cells["had_values"] |= (cells["status"] == Status.PENDING) & (samples > 0)
    return content.dataset()


def merge(
    sources: Iterable[StorePath], *, store: StorePath | None = None, overwrite: bool = False
) -> xr.Dataset:
    """Pool the trajectories of sweep stores with different seeds, into a new ``store`` if given.

    The grids may differ. Stores that share a seed are refused, since they share samples.

    Parameters
    ----------
    sources
        The paths of two or more stores that `sweep` wrote.
    store
        Where to write the pooled result. It cannot be topped up.
    overwrite
        Replace a dsr_dask store that is already there.
    """
    paths = [stores.as_path(path, "sources") for path in checks.listed("sources", sources, 10_000)]
    overwrite = checks.flag("overwrite", overwrite)
    target = None if store is None else stores.as_path(store)
    if len(paths) < 2:
        raise ValueError("sources must be a list of two or more stores")
    if target in paths:
        raise StoreError(f"store {target} is one of the sources: merge into a new path")
    ledgers = []
    networks: dict[Network | None, Network | None] = {}
    for path in paths:
        content = stores.read(path)
        if not isinstance(content, Ledger) or content.kind is not SWEEP:
            raise StoreError(f"store {path} was not made by sweep, so it has nothing to pool")
        # Many stores of one large network share one copy of it.
        network = network_of(content.rules)
        content.rules = rules_on(content.rules, networks.setdefault(network, network))
        ledgers.append((path, content))
    pool = pooled(ledgers)
    if target:
        with stores.creating(target, overwrite) as write:
            write(pool)
    return pool.dataset()
