"""Expand START:STOP, START:STOP:STEP, and lin: or log:START:STOP:COUNT, with both ends."""

import math

from dsr_dask._cli.keywords import ValueKind
from dsr_dask._cli.reading.numbers import NotANumberError, number
from dsr_dask._errors import warn


def expand(name: str, item: str, kind: ValueKind, room: int) -> list[int | float]:
    """Return the values of a number or a range, or refuse if there are more than ``room``."""
    words = item.split(":")
    spacing = words.pop(0).lower() if words[0].lower() in ("lin", "log") else ""
    parts = [number(name, word, kind) for word in words]
    if len(parts) == 1 and not spacing:
        _require_room(name, 1, kind, room)
        return parts
    if len(parts) not in ((3,) if spacing else (2, 3)) or not all(abs(v) < 1e300 for v in parts):
        raise NotANumberError
    label = f"{name} {item!r}"
    if spacing:
        first, last, count = parts
        _require_room(name, count, kind, room)
        return _spaced(label, spacing, first, last, count, kind)
    if len(parts) == 3:
        _check_order(label, words, *parts)
    elif any(end != int(end) for end in parts):
        raise ValueError(f"{label} has no step: write {item}:STEP or lin:{item}:COUNT")
    first, last, step = (*parts, 1)[:3]
    if not (count := _count(first, last, step)):
        raise ValueError(f"{label} is empty: a range is START:STOP:STEP, and goes upwards")
    _require_room(name, count, kind, room)
    return [first + k * step for k in range(count)]


def _require_room(name: str, count: float, kind: ValueKind, room: int) -> None:
    if count > room:
        raise ValueError(f"{name} has too many values: the limit is {kind.most_values:,}")


def _count(first: float, last: float, step: float) -> int:
    if step <= 0 or last < first:
        return 0
    return int(min((last - first) / step + 1e-9, 1e18)) + 1


def _ends_on(first: float, last: float, step: float) -> bool:
    count = _count(first, last, step)
    return count > 0 and math.isclose(first + (count - 1) * step, last, abs_tol=1e-9 * step)


def _check_order(label: str, words: list[str], first: float, second: float, third: float) -> None:
    """Refuse or warn of a range whose three parts seem to be meant in another order.

    MATLAB and Julia put the step in the middle, and NumPy's linspace a count at the end.
    """
    start, middle, end = words
    count, count_if_swapped = _count(first, second, third), _count(first, third, second)
    advice = "a range is START:STOP:STEP, or lin:START:STOP:COUNT"
    if count_if_swapped > 1:
        advice += f"; for steps of {middle} up to {end} write {start}:{end}:{middle}"
    if count == 1 and (count_if_swapped > 1 or not math.isclose(first, second)):
        raise ValueError(f"{label} has a step longer than the range: {advice}")
    # From a start below 0, both orders can give several values.
    if count > 1 and third > second and count_if_swapped > count:
        if not _ends_on(first, second, third):
            raise ValueError(f"{label} steps past its end, {middle}: {advice}")
        if _ends_on(first, third, second):
            warn(f"{label} is read as steps of {end} up to {middle}: {advice}")


def _spaced(
    label: str, spacing: str, first: float, last: float, count: float, kind: ValueKind
) -> list[int | float]:
    """Return ``count`` values at equal differences or ratios, rounded for a whole keyword."""
    import numpy as np

    if count < 1 or count != int(count):
        raise ValueError(f"{label} needs a whole count at its end: {spacing}:START:STOP:COUNT")
    to_the_left = kind.of == "whole" and max(first, last) < 0
    if spacing == "log" and min(first, last) <= 0 and not to_the_left:
        raise ValueError(f"{label} needs two ends above 0: they are values, not exponents")
    points = (np.geomspace if spacing == "log" else np.linspace)(first, last, int(count)).tolist()
    if kind.of != "whole":
        return list(points)
    if first != int(first) or last != int(last):
        raise ValueError(f"{label} needs whole numbers for its two ends")
    rounded: list[int | float] = list(dict.fromkeys(map(round, points)))
    if len(rounded) < count and first != last:
        warn(f"{label} gives {len(rounded):,} values: the others round to the same whole numbers")
    return rounded
