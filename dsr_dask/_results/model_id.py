"""A number in each cell of a sweep that tells which network, cost and rule made it.

When xarray joins results, it keeps the attributes of the first alone. This variable shows which
cells those attributes describe.
"""

import hashlib
import itertools
from typing import Any

import numpy as np

from dsr_dask._model.axes import Axes
from dsr_dask._model.costs import DATA_NAMES, WHOLE, Costs
from dsr_dask._model.parameters import AXES
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.rules.protocol import BUILT_IN
from dsr_dask._model.rules.rulebook import Rules, network_of, recorded_table

MODEL_ID = "model_id"
# The number of a built-in protocol with the default cost on a lattice.
PLAIN = 0.0


def is_plain(axes: Axes, arguments: dict[str, Any], rules: Rules) -> bool:
    """Tell whether the coordinates say all about the model, so that no number is needed."""
    has_own_rule = any(name in rules for name in axes["protocol"].tolist())
    return not (has_own_rule or "network" in arguments or "cost" in arguments)


def model_ids(axes: Axes, arguments: dict[str, Any], rules: Rules) -> np.ndarray:
    """Return the number of every cell, or NaN where ``rules`` lacks the cell's table."""
    has_own_rule = any(name in rules for name in axes["protocol"].tolist())
    tables = [name for name in axes.values if has_own_rule and AXES[name].shapes_table]
    names = {"protocol", "d", "jumps", *tables}
    picks = {k: (axis if k in names else axis[:1]).tolist() for k, axis in axes.values.items()}
    points = (dict(zip(picks, point, strict=True)) for point in itertools.product(*picks.values()))
    found = [_model_id(point, arguments, rules) for point in points]
    return np.broadcast_to(np.reshape(found, [len(axis) for axis in picks.values()]), axes.shape)


def _model_id(point: dict[str, Any], arguments: dict[str, Any], rules: Rules) -> float:
    protocol, rule = point.pop("protocol"), None
    cell = Walker(None, network_of(rules), **point)
    if protocol in rules or protocol not in BUILT_IN:
        if (table := recorded_table(rules, protocol, cell)) is None:
            return np.nan
        rule = table.get("sha256_whole", table["sha256"])
    # A function of the user's is known by its table, and a built-in cost by its name.
    is_own = DATA_NAMES[WHOLE][0] in arguments
    cost = arguments.get(DATA_NAMES[Costs().at(cell).metric][0] if is_own else "cost", is_own)
    parts = arguments.get("network"), cost, rule
    if not any(parts):
        return PLAIN
    # With 40 bits, a float holds the number, and a mean over equal numbers, exactly.
    return float(int(hashlib.sha256(repr(parts).encode()).hexdigest()[:10], 16))
