"""Turn users' numbers into canonical ones, or refuse them by name."""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping, Sized
from typing import Any

import numpy as np

from dsr_dask._limits import MAX_COUNT, MAX_SITE
from dsr_dask._model.parameters import PARAMETERS, Kind, Parameter
from dsr_dask._model.rules.protocol import Protocol, as_protocol

# Floats this close, relatively, differ by rounding alone and name one cell.
SAME_VALUE = 2e-14


def _refusal(name: str, value: Any, allowed: str) -> str:
    shown = repr(value.item() if isinstance(value, np.generic) else value)
    return f"{name} must be {allowed}, not {shown[:80]}"


def _number(name: str, value: Any, allowed: str) -> Any:
    if getattr(value, "ndim", None) == 0:
        value = np.asarray(value)[()]
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(_refusal(name, value, allowed))
    return float(str(value)) if isinstance(value, np.float32 | np.float16) else value


def _snapped(value: float) -> float:
    """Return the short decimal that ``value`` misses by rounding alone, else ``value`` itself."""
    short = float(f"{value:.10g}")
    # p_r = 1 is often infinite and its neighbours are not, so only the closest ones join it.
    tolerance = 4e-16 if short == 1 > value else SAME_VALUE
    return short + 0.0 if abs(short - value) <= tolerance * abs(value) else value


def real(name: str, value: Any, low: float = 0, high: float = math.inf) -> float:
    """Return the value as a finite float from ``low`` to ``high``, or refuse it."""
    allowed = f"a number >= {low:g}" if high == math.inf else f"a number in [{low:g}, {high:g}]"
    if low == -math.inf:
        allowed = "a finite number" if high == math.inf else f"a number <= {high:g}"
    number = _number(name, value, allowed)
    number = _snapped(float(number)) if abs(number) < 1e308 else math.nan
    if not low <= number <= high:
        raise ValueError(_refusal(name, value, allowed))
    return number


def whole(name: str, value: Any, low: int = 1, high: int = MAX_COUNT) -> int:
    """Return the value as an int from ``low`` to ``high``, or refuse it."""
    allowed = f"a whole number from {low:,} to {high:,}"
    number = _number(name, value, allowed)
    if not low <= number <= high or number != int(number):
        raise ValueError(_refusal(name, value, allowed))
    return int(number)


def probability(name: str, value: Any) -> float:
    """Return the value as a float from 0 to 1, or refuse it."""
    return real(name, value, 0, 1)


def site(name: str, value: Any) -> int:
    """Return the value as the coordinate of a site, or refuse it."""
    return whole(name, value, -MAX_SITE, MAX_SITE)


def seed(value: Any) -> int:
    """Return the value as a seed, or refuse it."""
    # A result's attribute holds a seed as text if no float equals it.
    if isinstance(value, str) and value.isdecimal() and int(value) > 2**53:
        value = int(value)
    return whole("seed", value, 0, 2**128)


def tolerance(value: Any, smallest: float) -> float:
    """Return the value as an ``rtol`` from ``smallest`` to 1, or refuse it."""
    return real("rtol", value, smallest, 1)


def flag(name: str, value: Any) -> bool:
    """Return the value if it is True or False, or refuse it."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(_refusal(name, value, "True or False"))
    return bool(value)


def choice(name: str, value: Any, options: Iterable[str]) -> str:
    """Return the value if it is one of the options, or refuse it."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(_refusal(name, value, "one of " + ", ".join(map(repr, options))))
    return str(value)


def is_list(value: Any) -> bool:
    """Say whether the value stands for several values. Text and mappings do not."""
    if isinstance(value, str | bytes | Mapping) or getattr(value, "ndim", None) == 0:
        return False
    return isinstance(value, Iterable)


def refuse_long(name: str, values: Any, most: int) -> None:
    """Refuse a list of more than ``most`` values, without expanding a range."""
    try:
        too_long = is_list(values) and isinstance(values, Sized) and len(values) > most
    except OverflowError:
        too_long = True
    if too_long:
        raise ValueError(f"{name} has too many values: the limit is {most:,}")


def listed(name: str, values: Any, most: int) -> list[Any]:
    """Return one value or several as a list, or refuse an empty or overlong one."""
    if not is_list(values):
        return [values]
    refuse_long(name, values, most)
    if hasattr(values, "__array__"):
        values = np.asarray(values)
    items = list(itertools.islice(values, most + 1))
    refuse_long(name, items, most)
    if not items:
        raise ValueError(f"{name} is empty: give at least one value")
    return items


def rounding_slack(values: np.ndarray) -> np.ndarray:
    """Return how far another float may lie from each value and still name the same cell."""
    slack = SAME_VALUE * np.minimum(np.abs(values), np.abs(1 - values))
    return np.where(slack < np.inf, slack, 0)


def distinct(values: Any) -> np.ndarray:
    """Return the values sorted, without repeats or floats that differ by rounding alone."""
    ordered = np.unique(values) if len(values) > 1 else np.array(values)
    if ordered.dtype.kind != "f" or len(ordered) == 1:
        return ordered
    return ordered[np.concatenate([[True], np.diff(ordered) > rounding_slack(ordered[1:])])]


def parameter(row: Parameter, value: Any) -> Any:
    """Return one value of the parameter in its canonical type, or refuse it."""
    if row.kind is Kind.WORD:
        return choice(
            row.name, value.item() if getattr(value, "ndim", None) == 0 else value, row.words
        )
    if row.default is None and (
        value is None or _number(row.name, value, "a number or None") == row.neutral
    ):
        return row.neutral
    low, high = row.bounds
    if row.kind in (Kind.REAL, Kind.LIMIT):
        return real(row.name, value, low, high)
    return whole(row.name, value, int(low), int(high))


def axis(row: Parameter, values: Any) -> np.ndarray:
    """Return the checked values of a parameter, sorted and distinct."""
    return distinct([parameter(row, value) for value in listed(row.name, values, row.most)])


def positions(row: Parameter, values: Any) -> np.ndarray:
    """Return an axis of real positions. Whole ones stay integers, to serve lattices too."""
    found = distinct([real(row.name, x, *row.bounds) for x in listed(row.name, values, row.most)])
    return found if (found % 1).any() else found.astype(int)


def betas(values: Any) -> tuple[float, ...]:
    """Return the checked values of beta, sorted and distinct."""
    return tuple(axis(PARAMETERS["beta"], values).tolist())


def protocols(given: Any) -> dict[str, Protocol]:
    """Return the protocols that the keyword ``protocol`` lists, by name."""
    found: dict[str, Protocol] = {}
    for protocol in map(as_protocol, listed("protocol", given, PARAMETERS["protocol"].most)):
        if found.setdefault(protocol.name, protocol) != protocol:
            raise ValueError(f"protocol has two different rules named {protocol.name!r}")
    return found
