"""The variables that follow from each kind of record."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from dsr_dask._model.processes.rates import rate_of
from dsr_dask._model.quantities import COSTS, MISSED, TIME, Moment
from dsr_dask._model.status import Status
from dsr_dask._results import doubts

Columns = dict[str, np.ndarray]
# Only a grid with absorbing walls shows it.
HITS = "hit_probability"
INTERVAL = ("p_r_opt", "p_r_low", "p_r_high")
# At an optimum, the objective comes before the quantities.
OBJECTIVE, QUANTITIES = 0, slice(1, None)
# Without an exact law, the most that an error at an optimum may be of its value.
_LARGEST_TRUSTED_ERROR = 0.05
_ROUNDING = 1e-12
# The `scanned_budget` of a scan of all p_r that has finished.
ANY_BUDGET = 2**63 - 1


class AtOptimum(NamedTuple):
    """Views by name of an optimum's means, errors or marks. Writing to one changes the array."""

    objective: np.ndarray
    # It keeps the last axis, which `quantities.named` splits further.
    quantities: np.ndarray


def at_optimum(values: np.ndarray) -> AtOptimum:
    """Split an array whose last axis holds the objective and then the quantities."""
    return AtOptimum(values[..., 0], values[..., 1:])


def _has(cells: np.ndarray, *statuses: Status) -> np.ndarray:
    return reduce(np.logical_or, (cells["status"] == status.value for status in statuses))


def _blank(cells: np.ndarray) -> np.ndarray:
    """A cell that has been finished once keeps showing its values while it is topped up."""
    return _has(cells, Status.PENDING, Status.FAILED) & ~cells["had_values"]


def _moments(mean: np.ndarray, std: np.ndarray, cv: np.ndarray, suffix: str = "") -> Columns:
    columns = {"mfpt": mean[..., TIME], "fpt_std": std[..., TIME], "cv": cv}
    columns |= {"cost_mean": mean[..., COSTS], "cost_std": std[..., COSTS]}
    return {name + suffix: values for name, values in columns.items()}


def _hits(*values: np.ndarray) -> Columns:
    return dict(zip((HITS, f"{HITS}_se", f"{HITS}_doubtful"), values, strict=False))


def _exact_hits(cells: np.ndarray, mean: np.ndarray) -> Columns:
    return _hits(np.where(mean[..., MISSED] > 0, cells["found"], 1 - mean[..., MISSED]))


def of_sweep(cells: np.ndarray, betas: tuple[float, ...]) -> Columns:
    total = cells["total"]
    # Where only the returns make the time infinite, the costs are still measured.
    infinite = _has(cells, Status.INFINITE) & (total["n"] == 0)
    valid = ~(_blank(cells) | infinite | _has(cells, Status.OVER_BUDGET))
    n = np.where(valid, total["n"], np.nan)[..., None]
    m2, m3, m4 = (total["moments"][..., k] / n for k in (1, 2, 3))
    mean = np.where(valid[..., None], total["moments"][..., 0], np.nan)
    mean[..., TIME] = np.where(cells["delayed"], mean[..., TIME], total["steps"] / n[..., 0])
    # A quantity with one value only may still scatter by rounding.
    m2 = np.where(m2 <= (_ROUNDING * mean) ** 2, 0 * m2, m2)
    std = np.sqrt(m2 * n / (n - 1))
    # The delta method. A quantity that never varies has no error.
    variance_of_variance = np.maximum(m4 - m2**2 * (n - 3) / (n - 1), 0) / n
    std_se = np.where(std == 0, 0, np.sqrt(variance_of_variance) / (2 * std))
    mean_se = std / np.sqrt(n)
    cv_variance = (std_se / mean) ** 2 + (std * mean_se / mean**2) ** 2 - m3 / (n * mean**2 * mean)
    for values in (mean, std, mean_se, std_se):
        values[np.isinf(values)] = np.nan
    for k, (values, errors) in enumerate(((mean, mean_se), (std, std_se))):
        for moment, value in ((Moment.INFINITE, np.inf), (Moment.UNSETTLED, np.nan)):
            known = valid[..., None] & (cells["moments"][..., k] == moment)
            values[known], errors[known] = value, np.nan
        values[infinite] = cells["infinite_cost"][infinite, None]
        values[infinite, TIME], values[infinite, MISSED] = np.inf, np.nan
    too_few = n[..., None] < doubts.needed(cells, betas)
    cv = std[..., TIME] / mean[..., TIME]
    cv_se = np.where(np.isinf(std[..., TIME]), np.nan, np.sqrt(cv_variance[..., TIME].clip(0)))
    marks = too_few[..., 0] & np.isfinite(mean), too_few[..., 1] & np.isfinite(std)
    return (
        _moments(mean, std, cv)
        | _moments(mean_se, std_se, cv_se, "_se")
        | {"n": total["n"].copy(), "steps": total["steps"].copy()}
        | _hits(1 - mean[..., MISSED], mean_se[..., MISSED], marks[0][..., MISSED])
        | _moments(*marks, too_few[..., TIME, 1] & np.isfinite(cv), "_doubtful")
    )


def of_solve(cells: np.ndarray, *_: object) -> Columns:
    blank = _blank(cells)[..., None]
    mean, std = (np.where(blank, np.nan, cells[name]) for name in ("mean", "std"))
    return _moments(mean, std, std[..., TIME] / mean[..., TIME]) | _exact_hits(cells, mean)


def _at_optimum(values: np.ndarray, suffix: str = "") -> Columns:
    quantities = values[..., QUANTITIES]
    parts = {"objective": values[..., OBJECTIVE], "mfpt": quantities[..., TIME]}
    parts["cost_mean"] = quantities[..., COSTS]
    return {name + suffix: part for name, part in parts.items()}


def of_optimum(cells: np.ndarray, *_: object) -> Columns:
    blank = _blank(cells)
    columns = {name: np.where(blank, np.nan, cells[name]) for name in INTERVAL}
    mean = np.where(blank[..., None], np.nan, cells["mean"])
    columns |= _at_optimum(mean) | _exact_hits(cells, mean)
    return columns | {
        "at_edge": np.isin(columns["p_r_opt"], (0, 1)),
        "steps": np.zeros(cells.shape, np.int64),
    }


def with_rates(columns: Columns, has_rate: np.ndarray) -> Columns:
    """With any optimum and its interval as rates too, right after them."""
    interval = {name: columns[name] for name in INTERVAL if name in columns}
    rates = {
        name.replace("p_r", "rate"): np.where(has_rate, rate_of(p_r), np.nan)
        for name, p_r in interval.items()
    }
    return interval | rates | columns


def too_rough(mean: np.ndarray, se: np.ndarray) -> np.ndarray:
    return ~(se < _LARGEST_TRUSTED_ERROR * mean)


def _per_hit(sums: Columns) -> tuple[np.ndarray, np.ndarray]:
    """The objective of searches from the reset site, and its error."""
    hits = np.where(sums["hits"] > 1, sums["hits"], np.nan)
    mean = sums["objective"] / hits
    scatter = sums["objective_squared"] - 2 * mean * sums["objective_of_hits"] + mean**2 * hits
    return mean, np.sqrt(np.maximum(scatter, 0)) / hits


def _round_objective(rounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    names = "excursions", "hits", "objective", "objective_squared", "objective_of_hits"
    if "openings" not in (rounds.dtype.names or ()):
        return _per_hit({name: rounds[name] for name in names})
    first = rounds["openings"]
    rest = {name: rounds[name] - first[name] for name in names}
    home, home_se = (np.where(rest["excursions"] > 0, values, 0) for values in _per_hit(rest))
    count, resets = first["excursions"], first["excursions"] - first["hits"]
    mean = (first["objective"] + resets * home) / count
    of_resets = first["objective"] - first["objective_of_hits"]
    scatter = first["objective_squared"] + home * (2 * of_resets + resets * home) - count * mean**2
    error = np.hypot(np.sqrt(np.maximum(scatter, 0)), resets * home_se) / count
    return np.where(count > 0, mean, home), np.where(count > 0, error, home_se)


def of_search(cells: np.ndarray, *_: object) -> Columns:
    rounds, blank = cells["rounds"], _blank(cells)[..., None]
    done = np.arange(rounds.shape[-1]) < cells["rounds_done"][..., None]
    history = {name: rounds[name] for name in ("p_r", *INTERVAL)}
    history["objective"], history["objective_se"] = _round_objective(rounds)
    mean, se = (np.where(blank, np.nan, cells[name]) for name in ("mean", "se"))
    # A store of format 1 has errors that leave out that of p_r*.
    untrusted = too_rough(mean, se) | ~cells["se_includes_p_r"][..., None]
    by_sample = untrusted & (cells["p_r_opt"] > 0)[..., None]
    doubtful = np.where(cells["judged"][..., None], cells["doubtful"], by_sample) & np.isfinite(
        mean
    )
    optimum = of_optimum(cells)
    # The interval includes every p_r that an unfinished scan could not rule out.
    unfinished = (cells["scanned_budget"] > 0) & (cells["scanned_budget"] < ANY_BUDGET)
    for name, wider, end in (("p_r_low", np.minimum, 0), ("p_r_high", np.maximum, -1)):
        widened = wider(optimum[name], cells["region"][..., end])
        optimum[name] = np.where(unfinished, widened, optimum[name])
    return (
        optimum
        | _at_optimum(se, "_se")
        | {"steps": rounds["steps"].sum(-1), "round_steps": np.where(done, rounds["steps"], 0)}
        | {f"round_{name}": np.where(done, values, np.nan) for name, values in history.items()}
        | _at_optimum(doubtful, "_doubtful")
        | _hits(1 - mean[..., MISSED], se[..., MISSED], doubtful[..., MISSED])
    )
