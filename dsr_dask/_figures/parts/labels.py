"""The texts of axes, titles and legends. A parameter's symbol comes from its row in the table."""

import math
import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import xarray as xr

from dsr_dask._model.parameters import PARAMETERS, Kind, Parameter, Shown
from dsr_dask._model.process_parameters import PROCESS_PARAMETERS
from dsr_dask._results.recorded_model import is_of_walker
from dsr_dask._text import visible

_QUANTITIES = {
    "mfpt": r"$\langle n_\mathrm{FP} \rangle$",
    "fpt_std": r"$\mathrm{std}(n_\mathrm{FP})$",
    "cv": r"$\mathrm{CV}$",
    "cost_mean": r"$\langle C_\beta \rangle$",
    "cost_std": r"$\mathrm{std}(C_\beta)$",
    "hit_probability": r"$P_\mathrm{hit}$",
    "p_r_opt": "$p_r^*$",
    "rate_opt": "$r^*$",
    "period_opt": r"$\tau^*$",
    **{name: f"${name}$" for name in "xyzt"},
}
_SYMBOLS = {name: row.symbol for name, row in (PROCESS_PARAMETERS | PARAMETERS).items()}
_STEPS = r"n_\mathrm{FP}"
_SETTINGS_IN_A_LINE, _LETTERS_IN_A_LINE = 4, 36


def shown_as(rows: Mapping[str, Parameter], name: Any, *ways: Shown) -> bool:
    """Say whether ``name`` is one of those parameters, and is shown in one of these ways."""
    return name in rows and rows[name].shown in ways


def as_text(name: str) -> str:
    """Escape a user's name, so that Matplotlib does not read it as mathematics."""
    return visible(name, keep="\n").replace("$", r"\$")


def label(name: str, beta: Any = None) -> str:
    """Return the symbol of a parameter or variable, with the value of any ``beta`` in it."""
    if symbol := _SYMBOLS.get(name):
        return symbol if re.fullmatch("[a-z ]{2,}", symbol) else f"${symbol}$"
    text = _QUANTITIES.get(name, as_text(name))
    return text if beta is None else text.replace(r"\beta", f"{{{float(beta):g}}}")


def time_symbol(ds: xr.Dataset) -> str:
    """Return the time's symbol: the paper's number of steps, or T beyond the paper's model."""
    has_more = any(shown_as(PARAMETERS, name, Shown.COORDINATE_IF_GIVEN) for name in ds.coords)
    return _STEPS if is_of_walker(ds) and not has_more else "T"


def quantity_label(ds: xr.Dataset, quantity: str) -> str:
    """Return a variable's symbol, with this result's beta and symbol for the time."""
    one_beta = "beta" in ds[quantity].coords and ds["beta"].size == 1
    return label(quantity, ds["beta"].item() if one_beta else None).replace(_STEPS, time_symbol(ds))


def axis_label(dim: str, rows: Mapping[str, Parameter] = PARAMETERS) -> str:
    """Return an axis's name and symbol, or only the symbol for the paper's three parameters."""
    # A parameter of the user's own has only its name.
    if dim not in rows or dim in ("p_r", "N_r", "x_T") or not rows[dim].help:
        return label(dim)
    words = rows[dim].long_name
    return f"{words}, {label(dim)}" if label(dim).startswith("$") else words


def _number(value: float) -> str:
    if math.isinf(value):
        return r"\infty" if value > 0 else r"-\infty"
    return f"{value:.0f}" if value % 1 == 0 and abs(value) < 1e12 else f"{value:g}"


def tick_label(value: Any) -> str:
    """Write a name as it is, and a number that is not whole to four digits."""
    if isinstance(value, str):
        return as_text(value)
    if math.isinf(value):
        return f"${_number(value)}$"
    return _number(float(f"{value:.4g}") if value % 1 else value)


def setting(name: str, value: Any) -> str:
    """Write one parameter's value, as in "$N_r = 2$"."""
    symbol = label(name)
    if name == "network":
        return f"network of {as_text(value)}"
    if name == "cost_beta":
        return f"priced at {setting('beta', value)}"
    if not isinstance(value, Real):
        value = str(value)
    if isinstance(value, str):
        if name in ("clock", "jumps"):
            return f"{as_text(value)} {name}"
        return as_text(value) if name in ("protocol", "process") else f"{symbol} = {as_text(value)}"
    number = _number(float(value))
    return f"{symbol[:-1]} = {number}$" if symbol.startswith("$") else f"{symbol} = ${number}$"


def settings(point: dict[str, Any]) -> str:
    """Write several parameters' values, with commas between them."""
    return ", ".join(setting(name, value) for name, value in point.items())


def _process(ds: xr.Dataset) -> dict[str, str]:
    """Return the names of a result's process, of the user's functions and of any waiting time."""
    names = {
        role: ds.attrs[role].partition(", sha256")[0]
        for role in ("step", "reset", "force", "waiting_time")
        if isinstance(ds.attrs.get(role), str)
    }
    kind = ds.attrs["process"].replace("brownian", "Brownian motion")
    return {"process": names.pop("step", kind)} | names


def recorded(ds: xr.Dataset) -> dict[str, Any]:
    """Return the settings that are attributes, where they are not the defaults."""
    given = [
        name
        for name, row in PARAMETERS.items()
        if (row.shown is Shown.ATTRIBUTE or (row.shown, row.kind) == (Shown.NO_AXIS, Kind.FUNCTION))
        and ds.attrs.get(name, row.neutral) != row.neutral
    ]
    found = {name: ds.attrs[name] for name in given if name not in ds.coords}
    if not is_of_walker(ds):
        found = _process(ds) | found
    if "network" in ds.attrs:
        found["network"] = ds.attrs["network"].split(", ")[0]
    priced = any(shown_as(PARAMETERS, name, Shown.ATTRIBUTE) for name in [*given, *ds.coords])
    if priced and "cost_beta" in ds.attrs:
        found["cost_beta"] = ds.attrs["cost_beta"]
    return found


def title(fixed: dict[str, Any], rows: Mapping[str, Parameter] = PARAMETERS) -> str:
    """Write the settings that a plot shares in short lines, without the usual defaults."""
    parts = [
        setting(name, value)
        for name, value in fixed.items()
        if not (shown_as(rows, name, Shown.COORDINATE) and value == rows[name].default)
    ]
    lines: list[list[str]] = []
    for part in parts:
        if lines and len(lines[-1]) < _SETTINGS_IN_A_LINE and fits(", ".join([*lines[-1], part])):
            lines[-1].append(part)
        else:
            lines.append([part])
    return ",\n".join(map(", ".join, lines))


def fits(line: str) -> bool:
    """Estimate whether a line fits over one panel. Markup takes no room."""
    return len(re.sub(r"\\[a-z]+|[$_{} ]", "", line)) <= _LETTERS_IN_A_LINE
