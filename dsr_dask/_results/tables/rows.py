"""Lay a result out as rows and columns of text, with one row for each cell."""

import difflib
import math
import operator
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from dsr_dask._model.parameters import AXES, TradeOff, rows
from dsr_dask._results.recorded_model import TUNED_AXES
from dsr_dask._results.tables.digits import labels_of, plain, with_error, within

DOUBT, SO_FAR = "?", "~"
# The last runs fastest.
_INNER = (
    "x_T",
    "N_r",
    *TUNED_AXES,
    *rows(TradeOff),
    "round",
    "quantile",
    "trajectory",
    "t",
    *"xyz",
)
ROW_ORDER = (*(name for name in AXES if name not in _INNER), *_INNER)
HEADINGS = {
    **{"mfpt": "MFPT", "fpt_std": "std", "cv": "CV", "cost_mean": "cost"},
    **{"p_r_opt": "p_r*", "p_r_low": "low", "p_r_high": "high", "rate_opt": "rate*"},
    **{"period_opt": "period*", "hit_probability": "P(hit)"},
}
_INTERVALS = [(f"{name}_opt", f"{name}_low", f"{name}_high") for name in TUNED_AXES]
_USUAL = (
    *(name for interval in _INTERVALS for name in interval),
    *("at_edge", "objective", "mfpt", "fpt_std", "cv", "cost_mean", "hit_probability"),
    *("fpt", "cost", "hit", "pmf", "survival", "probability", "n", "status"),
)
_UNFINISHED = ("pending", "failed")


class Column(NamedTuple):
    """The text of one variable, at one beta if it is a cost, for a run of rows."""

    heading: str
    variable: str
    beta: float | None
    cells: list[str]


def weighs_cost(ds: xr.Dataset) -> bool:
    """Tell whether a result's objective includes the cost."""
    return bool(ds.attrs.get("cost_weight")) or "cost_weight" in ds.coords


def all_ok(ds: xr.Dataset) -> bool:
    """Tell whether every cell has the status "ok"."""
    return "status" not in ds or bool((ds["status"].values == "ok").all())


def _own_variables(ds: xr.Dataset) -> list[str]:
    """List the variables that are not shown as part of another."""
    parts = {f"{name}_{part}" for name in ds.data_vars for part in ("se", "doubtful")}
    parts.add("model_id")  # It is a checksum, and no result.
    return [str(name) for name in ds.data_vars if name not in parts]


def variable_named(ds: xr.Dataset, word: object) -> str:
    """Return the variable that has this name or heading, in any letter case."""
    names = {HEADINGS.get(str(name), str(name)).lower(): str(name) for name in ds.data_vars}
    names |= {str(name).lower(): str(name) for name in ds.data_vars}
    if not isinstance(word, str):
        raise TypeError(f"a quantity must be a variable's name, not {word!r}")
    if word.lower() not in names:
        nearest = difflib.get_close_matches(word.lower(), names, 1)
        raise ValueError(
            f"quantity must be one of {', '.join(_own_variables(ds))}, not {word!r}"
            + "".join(f"; did you mean {names[close]}?" for close in nearest)
        )
    return names[word.lower()]


def _variables(ds: xr.Dataset, quantities: Iterable[str] | None) -> list[str]:
    """List the variables to show: those asked for with their intervals, or the usual ones."""
    if quantities is None:
        usual = [name for name in _USUAL if name in ds and (name != "objective" or weighs_cost(ds))]
        return usual if usual and "function" in ds.attrs else _own_variables(ds)
    names = []
    for name in (variable_named(ds, word) for word in quantities):
        # A simulated optimum's interval is its error bar.
        ends = (end for best, *pair in _INTERVALS if best == name for end in pair if end in ds)
        names += [name, *(ends if ds.attrs.get("engine") == "simulate" else ())]
    if not names:
        raise ValueError("quantities is empty: name a variable, or leave it out for the usual ones")
    return list(dict.fromkeys(names if all_ok(ds) else [*names, "status"]))


class TextTable:
    """A result as text, made a run of rows at a time, since millions would not fit in memory."""

    def __init__(self, ds: xr.Dataset, quantities: Iterable[str] | None, rounded: bool) -> None:
        """With ``rounded``, an optimum has only the digits that its interval supports."""
        self._ds, self._rounded = ds, rounded and ds.attrs.get("engine") == "simulate"
        self._variables = _variables(ds, quantities)
        used = {str(dim) for name in self._variables for dim in ds[name].dims} - {"beta"}
        dims = [*sorted(used - set(ROW_ORDER)), *(dim for dim in ROW_ORDER if dim in used)]
        self._sizes = {dim: ds.sizes[dim] for dim in dims}
        self.size = math.prod(self._sizes.values())
        # What tells the rows apart: each dimension, and coordinates along it such as the rate.
        self.keys = {
            str(name): dim
            for dim in dims
            for name in (dim, *(key for key in ds.coords if ds[key].dims == (dim,)))
        }
        self.labels = {name: labels_of(name, ds[name].values) for name in self.keys}

    def positions(self, start: int, stop: int) -> dict[str, np.ndarray]:
        """Return, for the rows from `start` to `stop`, their indices along each dimension."""
        found = np.unravel_index(np.arange(start, stop), (1, *self._sizes.values()))
        return dict(zip(self._sizes, found[1:], strict=True))

    def columns(self, start: int, stop: int) -> list[Column]:
        """Return the text of the rows from `start` to `stop`. A cost has a column for each beta."""
        ds, at, found = self._ds, self.positions(start, stop), []
        for name in self._variables:
            heading = HEADINGS.get(name, name)
            betas = np.ravel(ds["beta"]).tolist() if "beta" in ds.coords else []
            if not ("beta" in ds[name].dims or (name.startswith("cost") and len(betas) == 1)):
                found.append(Column(heading, name, None, self._cells(name, at, stop - start)))
                continue
            for k, label in enumerate(labels_of("beta", np.array(betas))):
                cells = self._cells(name, at | {"beta": k}, stop - start)
                found.append(Column(f"{heading}(beta={label})", name, betas[k], cells))
        return found

    def _cells(self, name: str, at: dict[str, Any], count: int) -> list[str]:
        """Return one variable's text at those positions, with its errors and marks."""
        ds = self._ds

        def pick(variable: str, absent: object = None) -> list:
            if variable not in ds:
                return [absent] * count
            values = ds[variable].values[tuple(at.get(str(dim), 0) for dim in ds[variable].dims)]
            return list(np.broadcast_to(values, count).tolist())

        values = pick(name)
        unfinished = [status in _UNFINISHED for status in pick("status")]
        interval = next((names for names in _INTERVALS if name in names), None)
        if f"{name}_se" in ds:
            cells = list(map(_estimate, values, pick(f"{name}_se"), unfinished))
        elif interval and self._rounded:
            _, low, high = interval
            widths = map(operator.sub, pick(high, math.nan), pick(low, math.nan))
            cells = list(map(within, values, widths))
        else:
            cells = list(map(plain, values))
        return list(map(_marked, cells, values, unfinished, pick(f"{name}_doubtful")))


def _estimate(value: float, error: float, unfinished: bool) -> str:
    # An optimum's standard errors are worked out only when its search ends.
    if unfinished and not error > 0:
        return plain(float(f"{value:.3g}"))
    return with_error(value, error)


def _marked(text: str, value: object, unfinished: bool, doubtful: object) -> str:
    if unfinished and isinstance(value, float) and math.isfinite(value):
        text = SO_FAR + text
    # Masking by `where` turns a mark into NaN, which is no doubt.
    return text + DOUBT if doubtful == 1 and text != "-" else text
