"""Derive the variables of a result, such as `mfpt` and `mfpt_se`, from each kind of record.

A column is one variable's array: it runs over the cells, and then over beta or the rounds.
"""

from typing import NamedTuple

import numpy as np

from dsr_dask._model.processes.rates import rate_of
from dsr_dask._model.quantities import Moment, named
from dsr_dask._model.status import Status
from dsr_dask._results import doubts
from dsr_dask._results.doubts import OF_MEAN, OF_STD

Columns = dict[str, np.ndarray]
# Only a grid with absorbing walls shows it.
HITS = "hit_probability"
INTERVAL = ("p_r_opt", "p_r_low", "p_r_high")
# Without an exact distribution, a larger relative standard error at an optimum is doubtful.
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


def _blank(cells: np.ndarray) -> np.ndarray:
    """Tell which cells have no values. One that was finished keeps them while it is topped up."""
    status = cells["status"]
    unfinished = (status == Status.PENDING.value) | (status == Status.FAILED.value)
    return unfinished & ~cells["had_values"]


def _moments(mean: np.ndarray, std: np.ndarray, cv: np.ndarray, suffix: str = "") -> Columns:
    means, stds = named(mean), named(std)
    columns = {"mfpt": means.time, "fpt_std": stds.time, "cv": cv}
    columns |= {"cost_mean": means.cost, "cost_std": stds.cost}
    return {name + suffix: values for name, values in columns.items()}


def _simulated_hits(mean: np.ndarray, se: np.ndarray, doubtful: np.ndarray) -> Columns:
    return {
        HITS: 1 - named(mean).missed,
        f"{HITS}_se": named(se).missed,
        f"{HITS}_doubtful": named(doubtful).missed,
    }


def _exact_hits(cells: np.ndarray, mean: np.ndarray) -> Columns:
    missed = named(mean).missed
    return {HITS: np.where(missed > 0, cells["found"], 1 - missed)}


def _estimates(cells: np.ndarray, valid: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return each quantity's mean, standard deviation, their standard errors, and that of the cv.

    The last two are by the delta method, from the central moments m2, m3 and m4. With s the
    standard deviation, Var(s^2) = (m4 - m2^2 (n - 3) / (n - 1)) / n and Cov(mean, s^2) = m3 / n.
    """
    total = cells["total"]
    n = np.where(valid, total["n"], np.nan)[..., None]
    mean, *sums = np.moveaxis(total["moments"], -1, 0)
    m2, m3, m4 = (central / n for central in sums)
    mean = np.where(valid[..., None], mean, np.nan)
    # Where the time is the number of steps, their whole sum gives the mean without rounding.
    np.divide(total["steps"], n.squeeze(-1), out=named(mean).time, where=~cells["delayed"])
    # A quantity with one value only may still scatter by rounding.
    m2 = np.where(m2 <= (_ROUNDING * mean) ** 2, 0 * m2, m2)
    std = np.sqrt(m2 * n / (n - 1))
    variance_of_variance = np.maximum(m4 - m2**2 * (n - 3) / (n - 1), 0) / n
    std_se = np.where(std == 0, 0, np.sqrt(variance_of_variance) / (2 * std))
    mean_se = std / np.sqrt(n)
    cv_variance = (std_se / mean) ** 2 + (std * mean_se / mean**2) ** 2 - m3 / (n * mean**2 * mean)
    for values in (mean, std, mean_se, std_se):
        values[np.isinf(values)] = np.nan
    return mean, std, mean_se, std_se, np.sqrt(cv_variance.clip(0))


def of_sweep(cells: np.ndarray, betas: tuple[float, ...]) -> Columns:
    """Return a sweep's variables. What is known exactly of a moment overrules the sample."""
    total, status = cells["total"], cells["status"]
    # Where only the returns make the time infinite, the costs are still measured.
    infinite = (status == Status.INFINITE.value) & (total["n"] == 0)
    valid = ~(_blank(cells) | infinite | (status == Status.OVER_BUDGET.value))
    mean, std, mean_se, std_se, cv_se = _estimates(cells, valid)
    for which, values, errors in ((OF_MEAN, mean, mean_se), (OF_STD, std, std_se)):
        for moment, value in ((Moment.INFINITE, np.inf), (Moment.UNSETTLED, np.nan)):
            known = valid[..., None] & (cells["moments"][..., which] == moment)
            values[known], errors[known] = value, np.nan
        named(values).time[infinite] = np.inf
        named(values).cost[infinite] = cells["infinite_cost"][infinite, None]
    cv = named(std).time / named(mean).time
    cv_se = np.where(np.isinf(named(std).time), np.nan, named(cv_se).time)
    too_few = total["n"][..., None, None] < doubts.needed(cells, betas)
    too_few &= valid[..., None, None]
    mean_doubtful = too_few[..., OF_MEAN] & np.isfinite(mean)
    std_doubtful = too_few[..., OF_STD] & np.isfinite(std)
    cv_doubtful = named(too_few[..., OF_STD]).time & np.isfinite(cv)
    return (
        _moments(mean, std, cv)
        | _moments(mean_se, std_se, cv_se, "_se")
        | {"n": total["n"].copy(), "steps": total["steps"].copy()}
        | _simulated_hits(mean, mean_se, mean_doubtful)
        | _moments(mean_doubtful, std_doubtful, cv_doubtful, "_doubtful")
    )


def of_solve(cells: np.ndarray, *_: object) -> Columns:
    """Return the variables of exactly solved cells."""
    blank = _blank(cells)[..., None]
    mean, std = (np.where(blank, np.nan, cells[name]) for name in ("mean", "std"))
    return _moments(mean, std, named(std).time / named(mean).time) | _exact_hits(cells, mean)


def _optimum_columns(values: np.ndarray, suffix: str = "") -> Columns:
    objective, quantities = at_optimum(values)
    time, cost, _ = named(quantities)
    return {f"objective{suffix}": objective, f"mfpt{suffix}": time, f"cost_mean{suffix}": cost}


def of_optimum(cells: np.ndarray, *_: object) -> Columns:
    """Return the variables of exact optima, which simulated ones have too."""
    blank = _blank(cells)
    columns = {name: np.where(blank, np.nan, cells[name]) for name in INTERVAL}
    mean = np.where(blank[..., None], np.nan, cells["mean"])
    columns |= _optimum_columns(mean) | _exact_hits(cells, at_optimum(mean).quantities)
    at_edge = np.isin(columns["p_r_opt"], (0, 1))
    return columns | {"at_edge": at_edge, "steps": np.zeros(cells.shape, np.int64)}


def with_rates(columns: Columns, has_rate: np.ndarray) -> Columns:
    """Add any optimum and its interval as rates, right after them, where `has_rate` holds."""
    interval = {name: columns[name] for name in INTERVAL if name in columns}
    rates = {
        name.replace("p_r", "rate"): np.where(has_rate, rate_of(p_r), np.nan)
        for name, p_r in interval.items()
    }
    return interval | rates | columns


def named_for(resets: str, columns: Columns) -> Columns:
    """Name a process's optimum after what is tuned. Records call it p_r, whatever it is."""
    if resets == "p_r" or "at_edge" not in columns:
        return columns
    columns = columns | {"at_edge": np.isin(columns["p_r_opt"], (0, np.inf))}
    return {name.replace("p_r", resets): values for name, values in columns.items()}


def is_imprecise(mean: np.ndarray, se: np.ndarray) -> np.ndarray:
    """Tell where a standard error is too large a fraction of its mean to be trusted."""
    return ~(se < _LARGEST_TRUSTED_ERROR * mean)


def _per_hit(sums: Columns | np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean objective of searches from the reset site, and its standard error.

    It is the ratio estimator: the excursions' summed objective over their number of hits.
    """
    hits = np.where(sums["hits"] > 1, sums["hits"], np.nan)
    mean = sums["objective"] / hits
    scatter = sums["objective_squared"] - 2 * mean * sums["objective_of_hits"] + mean**2 * hits
    return mean, np.sqrt(np.maximum(scatter, 0)) / hits


def _round_objective(rounds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean objective from each round's excursions alone, and its standard error.

    A search that starts away from the reset site is one first excursion (an "opening") and, if that
    ends in a reset, a later search from the reset site. Their errors add in quadrature.
    """
    if "openings" not in (rounds.dtype.names or ()):
        return _per_hit(rounds)
    first = rounds["openings"]
    rest = {name: rounds[name] - first[name] for name in first.dtype.names or ()}
    later, later_se = (np.where(rest["excursions"] > 0, values, 0) for values in _per_hit(rest))
    count, resets = first["excursions"], first["excursions"] - first["hits"]
    mean = (first["objective"] + resets * later) / count
    of_resets = first["objective"] - first["objective_of_hits"]
    scatter = (
        first["objective_squared"] + later * (2 * of_resets + resets * later) - count * mean**2
    )
    error = np.hypot(np.sqrt(np.maximum(scatter, 0)), resets * later_se) / count
    return np.where(count > 0, mean, later), np.where(count > 0, error, later_se)


def _simulated_optimum(cells: np.ndarray, doubtful: np.ndarray, history: Columns) -> Columns:
    """Return an optimum's variables with their errors and marks, and those of its rounds."""
    steps, blank = cells["rounds"]["steps"], _blank(cells)[..., None]
    done = np.arange(steps.shape[-1]) < cells["rounds_done"][..., None]
    mean, se = (np.where(blank, np.nan, cells[name]) for name in ("mean", "se"))
    doubtful = doubtful & np.isfinite(mean)
    return (
        of_optimum(cells)
        | _optimum_columns(se, "_se")
        | {"steps": steps.sum(-1), "round_steps": np.where(done, steps, 0)}
        | {f"round_{name}": np.where(done, values, np.nan) for name, values in history.items()}
        | _optimum_columns(doubtful, "_doubtful")
        | _simulated_hits(*(at_optimum(values).quantities for values in (mean, se, doubtful)))
    )


def of_process_search(cells: np.ndarray, *_: object) -> Columns:
    """Return the variables of a process's simulated optima."""
    doubtful = is_imprecise(cells["mean"], cells["se"]) & (cells["mean"] > 0)
    doubtful |= (cells["precision"] == np.inf)[..., None]
    return _simulated_optimum(cells, doubtful, {name: cells["rounds"][name] for name in INTERVAL})


def of_search(cells: np.ndarray, *_: object) -> Columns:
    """Return the variables of simulated optima, with the history of their rounds."""
    rounds = cells["rounds"]
    history = {name: rounds[name] for name in ("p_r", *INTERVAL)}
    history["objective"], history["objective_se"] = _round_objective(rounds)
    # A store of format 1 has errors that leave out that of p_r*.
    untrusted = is_imprecise(cells["mean"], cells["se"]) | ~cells["se_includes_p_r"][..., None]
    by_sample = untrusted & (cells["p_r_opt"] > 0)[..., None]
    doubtful = np.where(cells["judged"][..., None], cells["doubtful"], by_sample)
    columns = _simulated_optimum(cells, doubtful, history)
    # The interval includes every p_r that an unfinished scan could not rule out.
    unfinished = (cells["scanned_budget"] > 0) & (cells["scanned_budget"] < ANY_BUDGET)
    lowest, _, highest = np.moveaxis(cells["region"], -1, 0)
    np.minimum(columns["p_r_low"], lowest, out=columns["p_r_low"], where=unfinished)
    np.maximum(columns["p_r_high"], highest, out=columns["p_r_high"], where=unfinished)
    return columns
