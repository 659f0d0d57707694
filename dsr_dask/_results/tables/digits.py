"""Write numbers as text, with as many digits as are significant."""

import math

import numpy as np

from dsr_dask._model.parameters import AXES, Kind
from dsr_dask._text import visible

WALLS = {name for name, row in AXES.items() if row.kind is Kind.WALL}


def _places(error: float) -> int:
    return 1 - math.floor(math.log10(float(f"{error:.1e}")))


def with_error(value: float, error: float) -> str:
    """Write the standard error to two digits, and the value to the same place.

    >>> with_error(89.0691, 0.857), with_error(1.23456e8, 2.5e6)
    ('89.07 ± 0.86', '(1.235 ± 0.025)e+08')
    """
    if not (math.isfinite(value) and math.isfinite(error) and error > 0):
        return plain(value)
    size = math.floor(math.log10(max(abs(value), error)))
    shift = size if not -4 <= size < 6 else 0
    value, error = value / 10.0**shift, error / 10.0**shift
    places = _places(error)
    text = " ± ".join(f"{round(v, places):.{max(places, 0)}f}" for v in (value, error))
    return f"({text})e{shift:+03}" if shift else text


def within(value: float, width: float) -> str:
    """Write a point of an interval of that width, to the second digit of the half width.

    >>> within(0.1203456, 0.0046), within(1.0, 0.01), within(0.99996, 0.1)
    ('0.1203', '1', '0.99996')
    """
    if not (0 < value < math.inf and 0 < width < math.inf) or value == 1:
        return plain(value)
    size = math.floor(math.log10(value))
    digits = min(max(size + 1 + _places(width / 2), 2), 7)
    text = f"{value:.{digits - 1}e}" if size < -4 else f"{value:.{max(digits - 1 - size, 0)}f}"
    return plain(value) if float(text) == 1 > value else text


def plain(value: object) -> str:
    """Write a value that has no error: a float to seven digits, and NaN as a dash."""
    if isinstance(value, float):
        return "-" if math.isnan(value) else f"{value:.7g}"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return visible(str(value))


def labels_of(name: str, axis: np.ndarray) -> np.ndarray:
    """Write an axis's values to five digits, or enough to tell them from each other and from 1."""
    if axis.dtype.kind != "f":
        return np.array([visible(str(value)) for value in axis.tolist()])
    if name in WALLS and (axis == axis.round()).all():
        return np.array([f"{v:.0f}" if math.isfinite(v) else "none" for v in axis.tolist()])
    distinct = {*axis.tolist(), 1.0}
    enough = (d for d in range(5, 17) if len({f"{v:.{d}g}" for v in distinct}) == len(distinct))
    digits = next(enough, 17)
    labels = np.array([f"{value:.{digits}g}" for value in axis.tolist()])
    return np.where(np.isinf(axis), "none", labels) if name in WALLS else labels
