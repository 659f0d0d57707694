"""Which data of an edge is its weight, and whether the values look like weights."""

import numbers
import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from dsr_dask._errors import warn
from dsr_dask._model.parameters import PARAMETERS

DEFAULT = PARAMETERS["weight"].default
HOW_TO_CHOOSE = "name the weight with weight= (--weight), or give none for no weight"
# Digits with signs around them, and perhaps a unit: 9, 90%, 9,000,000, 9/10, $9 or 9 km.
_QUANTITY = re.compile(r"\W*\d[\d\W]*([eE][+-]?\d+)?\s*[^\d\s]*|\W*inf", re.I)
# The years 1979 to 2049, in seconds.
_FIRST_TIME, _LAST_TIME = 3e8, 2.5e9


def checked_name(weight: Any) -> Hashable:
    """Return the name of the weight, or None for no weight."""
    if isinstance(weight, bool) or not isinstance(weight, str | int | None):
        raise TypeError(
            f"weight must be the name of an edge attribute, or None, not {weight!r:.80}"
        )
    return None if str(weight).lower() == "none" else weight


def could_be_weights(values: Sequence[Any]) -> bool:
    """Say whether the values hold a number and differ. Equal weights would change nothing."""
    return any(map(_is_quantity, values)) and len(set(map(str, values))) > 1


def _is_quantity(value: Any) -> bool:
    if isinstance(value, str):
        return bool(_QUANTITY.fullmatch(value))
    return isinstance(value, numbers.Number) and not isinstance(value, bool)


def from_attributes(edges: Sequence[Mapping[Any, Any]], weight: Hashable) -> list[Any]:
    """Return each edge's weight. As in NetworkX, an edge without the attribute has weight 1."""
    if weight is None:
        return [1] * len(edges)
    without = [data for data in edges if weight not in data]
    names = list(dict.fromkeys(name for data in without for name in data))
    if weight != DEFAULT and edges and len(without) == len(edges):
        raise ValueError(f"weight {weight!r} is no attribute of the edges, which have {names}")
    if weight == DEFAULT:
        unused = [name for name in names if could_be_weights([data.get(name) for data in edges])]
        if unused:
            warn(
                f"Edges without a 'weight' count as 1, and their {', '.join(map(repr, unused))} "
                f"is not used: {HOW_TO_CHOOSE}"
            )
    return [data.get(weight, 1) for data in edges]


def warn_if_times(weights: np.ndarray) -> None:
    """Warn if nearly all weights are Unix times, in seconds or in their usual fractions."""
    for unit in (1, 1e3, 1e6, 1e9):
        times = weights[(weights > _FIRST_TIME * unit) & (weights < _LAST_TIME * unit)]
        if len(times) > 0.9 * np.count_nonzero(weights) and np.ptp(times):
            warn(
                f"The weights look like Unix times, such as {times[0]:.0f}. If they are times, "
                f"{HOW_TO_CHOOSE}"
            )
