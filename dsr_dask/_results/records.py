"""What is kept for each cell, by kind of run, and the variables that follow from it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._model.status import Status
from dsr_dask._simulation.excursion_table import table_shape

Columns = dict[str, np.ndarray]
STATUS_LABELS = np.array([status.label for status in sorted(Status)])
MAX_ROUNDS = 200


def _tally_record(betas: int) -> list[Any]:
    return [("n", "<i8"), ("steps", "<i8"), ("moments", "<f8", (1 + betas, 4))]


# The expected time and its spread, which size the work. They are never shown as results.
_PLAN = [("planned", "?"), ("plan_mean", "<f8"), ("plan_std", "<f8"), ("overrun_budget", "<i8")]


def _sweep_record(betas: int) -> list[Any]:
    return [
        *_PLAN,
        ("infinite_cost", "<f8"),
        ("goal", "<i8"),
        # `sealed` holds the whole batches. `total` adds a last, short one, which a top-up redoes.
        ("batches", "<i8"),
        ("sealed", _tally_record(betas)),
        ("total", _tally_record(betas)),
    ]


def _solve_record(betas: int) -> list[Any]:
    return [("mean", "<f8", (1 + betas,)), ("std", "<f8", (1 + betas,))]


_INTERVAL = [(name, "<f8") for name in ("p_r_opt", "p_r_low", "p_r_high")]


def _optimum_record(betas: int) -> list[Any]:
    # `mean` runs over the objective, the time and each cost.
    return [*_INTERVAL, ("mean", "<f8", (2 + betas,))]


def _search_record(betas: int) -> list[Any]:
    counts = ("excursions", "batch_size", "batches", "steps", "hits")
    sums = ("p_r", "mean_length", "objective", "objective_squared", "objective_of_hits")
    one_round = [*((k, "<i8") for k in counts), *((k, "<f8") for k in sums), *_INTERVAL]
    return [
        *_PLAN,
        *_optimum_record(betas),
        ("se", "<f8", (2 + betas,)),
        ("se_includes_p_r", "?"),
        ("precision", "<f8"),
        ("p_r_scale", "<f8"),
        ("edge_rtol", "<f8"),
        ("rounds_done", "<i8"),
        ("rounds", one_round, (MAX_ROUNDS,)),
        ("table", "<f8", table_shape(betas)),
    ]


def _has(cells: np.ndarray, *statuses: Status) -> np.ndarray:
    return np.isin(cells["status"], statuses)


def _blank(cells: np.ndarray) -> np.ndarray:
    """A cell that has been finished once keeps showing its values while it is topped up."""
    return _has(cells, Status.PENDING, Status.FAILED) & ~cells["had_values"]


def _moment_columns(mean: np.ndarray, std: np.ndarray) -> Columns:
    return {
        "mfpt": mean[..., 0],
        "fpt_std": std[..., 0],
        "cv": std[..., 0] / mean[..., 0],
        "cost_mean": mean[..., 1:],
        "cost_std": std[..., 1:],
    }


def _sweep_columns(cells: np.ndarray) -> Columns:
    total = cells["total"]
    valid = ~(_blank(cells) | _has(cells, Status.INFINITE, Status.OVER_BUDGET))
    n = np.where(valid, total["n"], np.nan)[..., None]
    m2, m3, m4 = (total["moments"][..., k] / n for k in (1, 2, 3))
    mean = np.where(valid[..., None], total["moments"][..., 0], np.nan)
    mean[..., 0] = total["steps"] / n[..., 0]
    std = np.sqrt(m2 * n / (n - 1))
    # The delta method. A quantity that never varies has no error.
    variance_of_variance = np.maximum(m4 - m2**2 * (n - 3) / (n - 1), 0) / n
    std_se = np.where(std == 0, 0, np.sqrt(variance_of_variance) / (2 * std))
    mean_se = std / np.sqrt(n)
    cv_variance = (std_se / mean) ** 2 + (std * mean_se / mean**2) ** 2 - m3 / (n * mean**3)
    for values in (mean, std, mean_se, std_se):
        values[np.isinf(values)] = np.nan
    infinite = _has(cells, Status.INFINITE)
    for values in (mean, std):
        values[infinite] = cells["infinite_cost"][infinite, None]
        values[infinite, 0] = np.inf
    return _moment_columns(mean, std) | {
        "mfpt_se": mean_se[..., 0],
        "fpt_std_se": std_se[..., 0],
        "cv_se": np.sqrt(np.maximum(cv_variance[..., 0], 0)),
        "cost_mean_se": mean_se[..., 1:],
        "cost_std_se": std_se[..., 1:],
        "n": total["n"].copy(),
        "steps": total["steps"].copy(),
    }


def _solve_columns(cells: np.ndarray) -> Columns:
    blank = _blank(cells)[..., None]
    return _moment_columns(*(np.where(blank, np.nan, cells[name]) for name in ("mean", "std")))


def _at_optimum(cells: np.ndarray, field: str, suffix: str = "") -> Columns:
    values = np.where(_blank(cells)[..., None], np.nan, cells[field])
    parts = {"objective": values[..., 0], "mfpt": values[..., 1], "cost_mean": values[..., 2:]}
    return {name + suffix: part for name, part in parts.items()}


def _optimum_columns(cells: np.ndarray) -> Columns:
    blank = _blank(cells)
    columns = {name: np.where(blank, np.nan, cells[name]) for name, _ in _INTERVAL}
    columns |= _at_optimum(cells, "mean")
    return columns | {
        "at_edge": np.isin(columns["p_r_opt"], (0, 1)),
        "steps": np.zeros(cells.shape, np.int64),
    }


def _search_columns(cells: np.ndarray) -> Columns:
    rounds = cells["rounds"]
    done = np.arange(MAX_ROUNDS) < cells["rounds_done"][..., None]
    hits = np.where(rounds["hits"] > 1, rounds["hits"], np.nan)
    objective = rounds["objective"] / hits
    scatter = (
        rounds["objective_squared"] - 2 * objective * rounds["objective_of_hits"]
    ) + objective**2 * hits
    history = {name: rounds[name] for name in ("p_r", "p_r_opt", "p_r_low", "p_r_high")}
    history |= {"objective": objective, "objective_se": np.sqrt(np.maximum(scatter, 0)) / hits}
    return (
        _optimum_columns(cells)
        | _at_optimum(cells, "se", "_se")
        | {"steps": rounds["steps"].sum(-1), "round_steps": np.where(done, rounds["steps"], 0)}
        | {f"round_{name}": np.where(done, values, np.nan) for name, values in history.items()}
    )


class Kind(NamedTuple):
    function: str
    engine: str
    fields: Callable[[int], list[Any]]
    columns: Callable[[np.ndarray], Columns]

    def record(self, betas: int) -> np.dtype:
        """All zeros is a cell that nothing has been done for."""
        return np.dtype([("status", "u1"), ("had_values", "?"), *self.fields(betas)])


SWEEP = Kind("sweep", "simulate", _sweep_record, _sweep_columns)
SOLVE = Kind("solve", "exact", _solve_record, _solve_columns)
SEARCH = Kind("optimize", "simulate", _search_record, _search_columns)
OPTIMUM = Kind("optimize", "exact", _optimum_record, _optimum_columns)
KINDS = {(kind.function, kind.engine): kind for kind in (SWEEP, SOLVE, SEARCH, OPTIMUM)}
