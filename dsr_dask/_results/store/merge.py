"""Pool the trajectories of sweeps with different seeds."""

from pathlib import Path

import numpy as np

from dsr_dask._errors import StoreError
from dsr_dask._model.status import Status
from dsr_dask._results.ledger import Ledger
from dsr_dask._results.records import SWEEP
from dsr_dask._results.store import sameness
from dsr_dask._simulation.reducers import Tally

# A pooled cell takes the last of these that any of its sources has.
_BY_MERIT = (
    Status.FAILED,
    Status.OVER_BUDGET,
    Status.INFINITE,
    Status.PARTIAL,
    Status.OK,
    Status.OVERFLOW,
    Status.INACCURATE,
)


def _seeds(ledger: Ledger) -> list[int]:
    seed = ledger.arguments["seed"]
    return seed if isinstance(seed, list) else [seed]


def pooled(sources: list[tuple[Path, Ledger]]) -> Ledger:
    """Return one ledger with the trajectories of sweeps of one problem that share no seed."""
    sources = sorted(sources, key=lambda source: _seeds(source[1]))
    owners: dict[int, Path] = {}
    first_path, first = sources[0]
    pool = Ledger(SWEEP, first.axes, first.arguments, dict(first.rules), first.probes)
    for path, ledger in sources:
        differences = sameness.differences(pool, ledger, ignore=frozenset({"seed"}))
        if differences := differences or list(sameness.rules_not_shared(pool, ledger)):
            raise StoreError(
                f"store {first_path} cannot be merged with {path}: its {'; its '.join(differences)}"
            )
        for seed in _seeds(ledger):
            if seed in owners:
                raise StoreError(
                    f"stores {owners[seed]} and {path} both hold seed {seed}: merging them would "
                    "count the same samples twice"
                )
            owners[seed] = path
        pool = sameness.joined(pool, ledger)
    problem = {key: value for key, value in first.arguments.items() if key not in sameness.EFFORT}
    pool.arguments = problem | sameness.cost_data(pool) | {"seed": sorted(owners)}
    _add_records(pool.flat, [ledger.extended(pool.axes).flat for _, ledger in sources])
    return pool


def _add_records(cells: np.ndarray, parts: list[np.ndarray]) -> None:
    """Add the sources' records, in their order, to the empty records `cells`."""
    for status in _BY_MERIT:
        for part in parts:
            cells["status"][part["status"] == status] = status
    for part in parts:
        infinite = part["status"] == Status.INFINITE
        cells["infinite_cost"][infinite] = part["infinite_cost"][infinite]
        for name in ("judged", "shape", "moments"):
            cells[name][part["judged"]] = part[name][part["judged"]]
        cells["delayed"] |= part["delayed"]
        # An unfinished cell's trajectories are as good as any; those before an overrun are not.
        usable = (part["total"]["n"] > 0) & (part["status"] != Status.OVER_BUDGET)
        cells["had_values"] |= usable & part["had_values"]
        for index in np.flatnonzero(usable):
            cells["total"][index] = Tally(*cells["total"][index]) + Tally(*part["total"][index])
