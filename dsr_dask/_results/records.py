"""Define the record that each kind of run keeps for a cell, as a NumPy structured type.

Stores keep the fields' names, and a field must mean "nothing yet" when it is zero.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._model import quantities
from dsr_dask._model.status import Status
from dsr_dask._results import columns
from dsr_dask._results.columns import Columns
from dsr_dask._simulation.single_steps.excursion_table import table_shape

STATUS_LABELS = np.array([status.label for status in sorted(Status)])
MAX_ROUNDS, _MAX_POINTS = 200, 160
Fields = list[Any]


class RecordSize(NamedTuple):
    """The properties of a grid on which the size of its records depends."""

    betas: int
    # Whether any search starts away from the reset site.
    openings: bool

    @property
    def quantities(self) -> int:
        return quantities.count(self.betas)


def _of(kind: str, *names: str) -> Fields:
    return [(name, kind) for name in names]


# The mean and standard deviation of a search's steps, which size the work and are never shown.
_PLAN = [("planned", "?"), *_of("<f8", "plan_mean", "plan_std"), ("overrun_budget", "<i8")]
# The exact probability of ending on the target, where that of ending on a wall is not 0.
_FOUND = ("found", "<f8")
# Whether what a truncation leaves out has been bounded, which it was not before format 4.
_CHECKED = ("checked", "?")
_INTERVAL = _of("<f8", *columns.INTERVAL)


def _sweep_record(size: RecordSize) -> Fields:
    """List a sweep's fields: its plan, what is known exactly, and the sums of its searches."""
    tally = [*_of("<i8", "n", "steps"), ("moments", "<f8", (size.quantities, 4))]
    return [
        *_PLAN,
        ("infinite_cost", "<f8"),
        # Whether the time is other than the steps: resets take time, or the clock is continuous.
        ("delayed", "?"),
        # What the exact distribution says, as in the solver's `Outlook`.
        ("judged", "?"),
        _CHECKED,
        ("shape", "<f4", (size.quantities, 3)),
        ("moments", "u1", (size.quantities, 2)),
        # `sealed` holds the whole batches. `total` adds a last, short one, which a top-up redoes.
        *_of("<i8", "goal", "batches"),
        ("sealed", tally),
        ("total", tally),
    ]


def _solve_record(size: RecordSize) -> Fields:
    moments = [(name, "<f8", (size.quantities,)) for name in ("mean", "std")]
    return [*moments, _FOUND, _CHECKED]


def _optimum_record(size: RecordSize) -> Fields:
    # The objective comes before the quantities, as `columns.at_optimum` reads them.
    mean = ("mean", "<f8", (1 + size.quantities,))
    # All p_r have been compared, as far as a max_steps of `scanned_budget` allows.
    return [*_INTERVAL, mean, _FOUND, ("scanned_budget", "<i8")]


def _search_record(size: RecordSize) -> Fields:
    """List a simulated optimum's fields: its estimate, and the sums of each round."""
    sums = _of("<i8", "excursions", "hits")
    sums += _of("<f8", "objective", "objective_squared", "objective_of_hits")
    one_round = [*sums, *_of("<i8", "batch_size", "batches", "steps")]
    one_round += [*_of("<f8", "p_r", "mean_length"), *_INTERVAL]
    if size.openings:
        one_round.append(("openings", sums))
    return [
        *_PLAN,
        *_optimum_record(size),
        ("se", "<f8", (1 + size.quantities,)),
        *_of("?", "se_includes_p_r", "best_without_resets", "judged"),
        ("doubtful", "?", (1 + size.quantities,)),
        *_of("<f8", "precision", "p_r_scale", "edge_rtol"),
        # How many searches the estimate at p_r* is worth.
        ("searches", "<f8"),
        # Where the scan puts the global optimum, and whether the rounds are kept to there.
        ("region", "<f8", (3,)),
        ("confined", "?"),
        ("rounds_done", "<i8"),
        ("rounds", one_round, (MAX_ROUNDS,)),
        ("table", "<f8", table_shape(*size)),
    ]


def _process_search_record(size: RecordSize) -> Fields:
    """List the fields of a process's simulated optimum: its estimate, and each point's sums."""
    count = size.quantities
    point = [*_of("<i8", "n", "steps"), ("sums", "<f8", (count,))]
    point += [("products", "<f8", (count, count))]
    # The logarithm of the frequency of resets, and the searches that the next round adds there.
    point += _of("<f8", "u", "wanted")
    # The steps that a search may take on average, and the limit that the last batch passed.
    point += _of("<f8", "limit", "overran_at")
    return [
        *_optimum_record(size),
        ("se", "<f8", (1 + count,)),
        *_of("<f8", "precision", "searches"),
        # The status that the search has if it stops now.
        ("verdict", "u1"),
        # The window of points that is fitted.
        *_of("<f8", "centre", "spacing"),
        ("was_narrowed", "?"),
        *_of("<i8", "points_used", "rounds_done", "overrun_budget"),
        ("points", point, (_MAX_POINTS,)),
        ("rounds", [("steps", "<i8"), *_INTERVAL], (MAX_ROUNDS,)),
    ]


class RunKind(NamedTuple):
    """A public function with one engine, its record's fields, and the variables that follow."""

    function: str
    engine: str
    fields: Callable[[RecordSize], Fields]
    columns: Callable[[np.ndarray, tuple[float, ...]], Columns]

    def record(self, size: RecordSize) -> np.dtype:
        """Return the type of a record. All zeros is a cell that nothing has been done for."""
        return np.dtype([("status", "u1"), ("had_values", "?"), *self.fields(size)])


SWEEP = RunKind("sweep", "simulate", _sweep_record, columns.of_sweep)
SOLVE = RunKind("solve", "exact", _solve_record, columns.of_solve)
SEARCH = RunKind("optimize", "simulate", _search_record, columns.of_search)
OPTIMUM = RunKind("optimize", "exact", _optimum_record, columns.of_optimum)
PROCESS_SEARCH = SEARCH._replace(fields=_process_search_record, columns=columns.of_process_search)
_KINDS = {(kind.function, kind.engine): kind for kind in (SWEEP, SOLVE, SEARCH, OPTIMUM)}


def kind_of(function: str, engine: str, arguments: Mapping[str, Any]) -> RunKind:
    """Return the kind of a run that has those arguments."""
    kind = _KINDS[function, engine]
    return PROCESS_SEARCH if kind is SEARCH and "process" in arguments else kind
