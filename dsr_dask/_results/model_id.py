"""Give each cell of a sweep a checksum that tells which network, cost and rule made it.

When xarray joins results, it keeps the attributes of the first alone. This variable shows which
cells those attributes describe.
"""

import hashlib
import itertools
from typing import Any

import numpy as np

from dsr_dask._model.axes import Axes
from dsr_dask._model.grid import NotRecorded, Rules
from dsr_dask._model.processes.registry import grid_type

MODEL_ID = "model_id"
# The number of a built-in protocol with the default cost on a lattice.
PLAIN = 0.0


def _has_own_rule(axes: Axes, rules: Rules) -> bool:
    return any(axes.has("protocol", name) for name in rules)


def is_plain(axes: Axes, arguments: dict[str, Any], rules: Rules) -> bool:
    """Tell whether the coordinates say all about the model, so that no number is needed."""
    return not (_has_own_rule(axes, rules) or {"network", "cost", "process"} & arguments.keys())


def model_ids(axes: Axes, arguments: dict[str, Any], rules: Rules) -> np.ndarray:
    """Return the number of every cell, or NaN where ``rules`` lacks the cell's table."""
    names = {"protocol", "d", "jumps"}
    if _has_own_rule(axes, rules):
        names |= {name for name, row in axes.rows.items() if row.shapes_table}
    picks = {k: (axis if k in names else axis[:1]).tolist() for k, axis in axes.values.items()}
    points = (dict(zip(picks, point, strict=True)) for point in itertools.product(*picks.values()))
    found = [_model_id(point, arguments, rules) for point in points]
    return np.broadcast_to(np.reshape(found, [len(axis) for axis in picks.values()]), axes.shape)


def _model_id(point: dict[str, Any], arguments: dict[str, Any], rules: Rules) -> float:
    try:
        parts = grid_type(arguments).identity(point, arguments, rules)
    except NotRecorded:
        return np.nan
    if not any(parts):
        return PLAIN
    # With 40 bits, a float holds the number, and a mean over equal numbers, exactly.
    return float(int(hashlib.sha256(repr(parts).encode()).hexdigest()[:10], 16))
