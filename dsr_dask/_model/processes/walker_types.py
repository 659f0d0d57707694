"""Choose the type of walker that some values of the keywords describe."""

import math
from typing import Any

import numpy as np

from dsr_dask._model.processes.on_line import LineWalker, RealLineWalker
from dsr_dask._model.processes.on_sites import LatticeWalker, NetworkWalker
from dsr_dask._model.processes.walker import DISCRETE, NEAREST, Walker
from dsr_dask._model.rules.line_table import LineTable
from dsr_dask._model.rules.site_table import SiteTable
from dsr_dask._model.spaces.network import Network

# The paper's walker has these values.
_ON_THE_LINE = dict(d=1, lower=-math.inf, upper=math.inf, persistence=0, clock=DISCRETE)
_NO_LINE_TABLE = LineTable("", np.empty((0, 0, 0)))
_NO_SITE_TABLE = SiteTable("", np.empty((0, 0, 0)), np.empty((0, 0, 0)))


def walker_at(point: dict[str, Any], network: Network | None) -> Walker:
    """Return the walker with those values of the axes, and an empty table for its rule.

    Which table a protocol needs depends on the walker, so the `Rulebook` fills that in.
    """
    values = {name: value for name, value in point.items() if name in Walker.__dataclass_fields__}
    values.setdefault("x_0", values.get("x_r", 0))
    if network:
        return NetworkWalker(rule=_NO_SITE_TABLE, network=network, **values)
    if values.get("jumps", NEAREST) != NEAREST:
        return RealLineWalker(rule=_NO_LINE_TABLE, **values)
    # A store's axis may also hold the real positions of continuous jumps.
    values |= {name: int(values.get(name, 0)) for name in ("x_T", "x_0")}
    if all(values.get(name, value) == value for name, value in _ON_THE_LINE.items()):
        return LineWalker(rule=_NO_LINE_TABLE, **values)
    return LatticeWalker(rule=_NO_SITE_TABLE, **values)
