"""Find which limit of a sweep keeps its doubtful means from getting enough trajectories."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from dsr_dask._limits import MAX_COUNT
from dsr_dask._model.quantities import named
from dsr_dask._model.status import Status
from dsr_dask._results import doubts
from dsr_dask._results.columns import HITS
from dsr_dask._simulation.batch_sizes import affordable

# The budgets that may be recommended: 10, 15, 20, 30, 50, 70, 100, and so on.
_BUDGETS = [digits * 10**power for power in range(17) for digits in (10, 15, 20, 30, 50, 70)]


def remedy_for_doubts(
    cells: np.ndarray,
    betas: Sequence[float],
    arguments: Mapping[str, Any],
    marks: dict[str, np.ndarray],
) -> str:
    """Say what n or max_steps, or both, would give the marked means enough trajectories.

    ``cells`` are the sweep's records, and ``marks`` its doubtful means by variable.
    """
    time, cost, missed = named(doubts.needed(cells, betas), -2)
    by_variable = {"mfpt": time, "cost_mean": cost, HITS: missed}
    rows, counts = [], []
    for name, marked in marks.items():
        for_mean, _ = np.moveaxis(by_variable[name], -1, 0)
        of_variable = for_mean.reshape(cells.size, -1)
        row, column = np.nonzero(marked.reshape(of_variable.shape))
        rows.append(row)
        counts.append(of_variable[row, column])
    records, needed = cells.ravel()[np.concatenate(rows)], np.concatenate(counts)
    known = (needed < MAX_COUNT) & (needed <= _affordable(records, _BUDGETS[-1]))
    if not known.any():
        is_cut_short = (_affordable(records, arguments["max_steps"]) <= records["total"]["n"]).any()
        larger = "a larger max_steps" if is_cut_short else "a larger one"
        return f"No n is known to mend them: try {larger}"
    changes = _changes(records[known], needed[known], arguments)
    values = " with ".join(f"{name}={value:,}" for name, value in changes.items())
    which = "them" if known.all() else f"{known.sum()} of them"
    return f"{values} would mend {which}: raise {' and '.join(changes)}"


def _affordable(records: np.ndarray, max_steps: int) -> np.ndarray:
    return np.asarray(affordable(records["plan_mean"], records["plan_std"], max_steps))


def _changes(
    records: np.ndarray, needed: np.ndarray, arguments: Mapping[str, Any]
) -> dict[str, int]:
    """Give new values for the limits that keep any record below the count that it needs."""
    asked = np.full(len(records), float(arguments["n"] or 0))
    if arguments["rtol"]:  # A cell that max_steps cut short would go on until it meets rtol.
        with np.errstate(all="ignore"):
            by_rtol = (records["plan_std"] / records["plan_mean"] / arguments["rtol"]) ** 2
        asked = np.where(records["status"] == Status.PARTIAL.value, np.fmax(asked, by_rtol), asked)
    changes = {}
    if (too_few := asked < needed).any():
        changes["n"] = _rounded_up(needed[too_few].max())
    if (_affordable(records, arguments["max_steps"]) < needed).any():
        enough = (steps for steps in _BUDGETS if (_affordable(records, steps) >= needed).all())
        changes["max_steps"] = next(enough)
    return changes or {"n": _rounded_up(needed.max())}


def _rounded_up(count: float) -> int:
    """Round a count up to two significant digits."""
    unit = 10 ** max(int(math.log10(count)) - 1, 0)
    return math.ceil(count / unit) * unit
