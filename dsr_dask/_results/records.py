"""What is kept for each cell, by kind of run."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._model.status import Status
from dsr_dask._results import columns
from dsr_dask._results.columns import Columns
from dsr_dask._simulation.single_steps.excursion_table import table_shape

STATUS_LABELS = np.array([status.label for status in sorted(Status)])
MAX_ROUNDS = 200
Fields = list[Any]


class Extent(NamedTuple):
    """What a record's size depends on."""

    betas: int
    # Whether any search starts away from the reset site.
    openings: bool

    @property
    def quantities(self) -> int:
        return 2 + self.betas


def _of(kind: str, *names: str) -> Fields:
    return [(name, kind) for name in names]


# The expected jumps and their spread, which size the work. They are never shown as results.
_PLAN = [("planned", "?"), *_of("<f8", "plan_mean", "plan_std"), ("overrun_budget", "<i8")]
# The exact chance of ending on the target, where that of ending on a wall is not 0.
_FOUND = ("found", "<f8")
# Whether what a truncation leaves out has been bounded, which it was not before format 4.
_CHECKED = ("checked", "?")
_INTERVAL = _of("<f8", *columns.INTERVAL)


def _sweep_record(extent: Extent) -> Fields:
    tally = [*_of("<i8", "n", "steps"), ("moments", "<f8", (extent.quantities, 4))]
    return [
        *_PLAN,
        ("infinite_cost", "<f8"),
        # Whether the time is other than the steps: resets take time, or the clock is continuous.
        ("delayed", "?"),
        # What the exact law says, as in the solver's `Outlook`.
        ("judged", "?"),
        _CHECKED,
        ("shape", "<f4", (extent.quantities, 3)),
        ("moments", "u1", (extent.quantities, 2)),
        # `sealed` holds the whole batches. `total` adds a last, short one, which a top-up redoes.
        *_of("<i8", "goal", "batches"),
        ("sealed", tally),
        ("total", tally),
    ]


def _solve_record(extent: Extent) -> Fields:
    moments = [(name, "<f8", (extent.quantities,)) for name in ("mean", "std")]
    return [*moments, _FOUND, _CHECKED]


def _optimum_record(extent: Extent) -> Fields:
    # All p_r have been compared, as far as a max_steps of `scanned_budget` allows.
    return [
        *_INTERVAL,
        ("mean", "<f8", (1 + extent.quantities,)),
        _FOUND,
        ("scanned_budget", "<i8"),
    ]


def _search_record(extent: Extent) -> Fields:
    sums = _of("<i8", "excursions", "hits")
    sums += _of("<f8", "objective", "objective_squared", "objective_of_hits")
    one_round = [*sums, *_of("<i8", "batch_size", "batches", "steps")]
    one_round += [*_of("<f8", "p_r", "mean_length"), *_INTERVAL]
    one_round += [("openings", sums)] * extent.openings
    return [
        *_PLAN,
        *_optimum_record(extent),
        ("se", "<f8", (1 + extent.quantities,)),
        *_of("?", "se_includes_p_r", "best_without_resets", "judged"),
        ("doubtful", "?", (1 + extent.quantities,)),
        *_of("<f8", "precision", "p_r_scale", "edge_rtol"),
        # How many searches the estimate at p_r* is worth.
        ("searches", "<f8"),
        # Where the scan puts the global optimum, and whether the rounds are kept to there.
        ("region", "<f8", (3,)),
        ("confined", "?"),
        ("rounds_done", "<i8"),
        ("rounds", one_round, (MAX_ROUNDS,)),
        ("table", "<f8", table_shape(*extent)),
    ]


class Kind(NamedTuple):
    function: str
    engine: str
    fields: Callable[[Extent], Fields]
    columns: Callable[[np.ndarray, tuple[float, ...]], Columns]

    def record(self, extent: Extent) -> np.dtype:
        """All zeros is a cell that nothing has been done for."""
        return np.dtype([("status", "u1"), ("had_values", "?"), *self.fields(extent)])


SWEEP = Kind("sweep", "simulate", _sweep_record, columns.of_sweep)
SOLVE = Kind("solve", "exact", _solve_record, columns.of_solve)
SEARCH = Kind("optimize", "simulate", _search_record, columns.of_search)
OPTIMUM = Kind("optimize", "exact", _optimum_record, columns.of_optimum)
KINDS = {(kind.function, kind.engine): kind for kind in (SWEEP, SOLVE, SEARCH, OPTIMUM)}
