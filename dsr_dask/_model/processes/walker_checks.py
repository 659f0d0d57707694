"""Refuse parameters that have no meaning together."""

import numpy as np

from dsr_dask._model.axes import Axes
from dsr_dask._model.parameters import AXES
from dsr_dask._model.processes.walker import NEAREST, STABLE
from dsr_dask._model.spaces.network import Network, hops
from dsr_dask._model.spaces.space import ABSORBING, PERIODIC

_NOT_ON_A_LINE = "y_T", "z_T", "d", "lower", "upper", "boundary", "persistence"
# A site's three coordinates share 48 bits.
MAX_SITE_IN_3D = 30_000


def refuse_meaningless(axes: Axes, network: Network | None) -> None:
    def is_set(name: str) -> bool:
        return bool((axes[name] != AXES[name].neutral).any())

    if is_set("mu") and STABLE not in axes["jumps"]:
        raise ValueError('mu has no meaning without jumps="stable", whose index it is')
    if axes["mu"][0] == 0:
        raise ValueError("mu must be above 0 and at most 2, not 0")
    if network:
        for name in filter(is_set, ("p", "jumps", *_NOT_ON_A_LINE)):
            raise ValueError(f"{name} has no meaning on a network, whose edges set the walk")
        _refuse_starts_without_a_distance(axes, network)
        return
    if is_set("x_r"):
        raise ValueError("x_r is a node of a network: on a lattice, resets lead to the origin")
    for name in filter(is_set, _NOT_ON_A_LINE if is_set("jumps") else ()):
        raise ValueError(f"{name} has no meaning with continuous jumps, which are on an open line")
    for name in ("x_T", "x_0") if NEAREST in axes["jumps"] else ():
        if (fractions := axes[name][axes[name] % 1 != 0]).size:
            raise ValueError(
                f'{name} must be a whole number with jumps="nearest", not {fractions[0]:g}'
            )
    for name, least in (("y_T", 2), ("z_T", 3)):
        if is_set(name) and axes["d"][0] < least:
            raise ValueError(f"{name} has no meaning with d={axes['d'][0]}: it needs d={least}")
    lower, upper = axes["lower"], axes["upper"]
    if PERIODIC in axes["boundary"] and not np.isfinite([*lower, *upper]).all():
        raise ValueError("boundary 'periodic' makes a ring, which needs both lower and upper")
    if ABSORBING in axes["boundary"] and not (is_set("lower") or is_set("upper")):
        raise ValueError("boundary 'absorbing' needs a wall: give lower, upper or both")
    if lower[-1] == upper[0]:
        raise ValueError("lower and upper are both 0, which leaves a single site")
    for x_0 in axes["x_0"][[0, -1]]:
        if not lower[-1] <= x_0 <= upper[0]:
            raise ValueError(f"x_0 must be from lower={lower[-1]} to upper={upper[0]}, not {x_0}")
    for name in ("x_T", "y_T", "z_T", "x_0", "lower", "upper") if axes["d"][-1] == 3 else ():
        if (np.abs(axes[name][np.isfinite(axes[name])]) > MAX_SITE_IN_3D).any():
            raise ValueError(f"{name} must be within {MAX_SITE_IN_3D:,} of the origin with d=3")


def _refuse_starts_without_a_distance(axes: Axes, network: Network) -> None:
    for x_r in axes["x_r"].tolist() if "x_0" in axes.values else ():
        distances = hops(network, network.index(x_r))[network.nodes.searchsorted(axes["x_0"])]
        if (distances < 0).any():
            raise ValueError(
                f"x_0={axes['x_0'].item(distances.argmin())!r} cannot be reached from x_r={x_r!r}, "
                "so a reset from there has no distance"
            )
