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
    """Raise a ValueError that names a parameter which has no meaning in some cell."""
    if _is_set(axes, "mu") and STABLE not in axes["jumps"]:
        raise ValueError('mu has no meaning without jumps="stable", whose index it is')
    if axes["mu"][0] == 0:
        raise ValueError("mu must be above 0 and at most 2, not 0")
    if network:
        _refuse_set(axes, ("p", "jumps", *_NOT_ON_A_LINE), "on a network, whose edges set the walk")
        _refuse_starts_without_a_distance(axes, network)
        return
    if _is_set(axes, "x_r"):
        raise ValueError("x_r is a node of a network: on a lattice, resets lead to the origin")
    if _is_set(axes, "jumps"):
        _refuse_set(axes, _NOT_ON_A_LINE, "with continuous jumps, which are on an infinite line")
    _refuse_bad_sites(axes)
    _refuse_bad_walls(axes)


def _is_set(axes: Axes, name: str) -> bool:
    return bool((axes[name] != AXES[name].neutral).any())


def _refuse_set(axes: Axes, names: tuple[str, ...], where: str) -> None:
    for name in names:
        if _is_set(axes, name):
            raise ValueError(f"{name} has no meaning {where}")


def _refuse_bad_sites(axes: Axes) -> None:
    """Refuse a target or a start that is no site of the lattice."""
    for name in ("x_T", "x_0"):
        if NEAREST in axes["jumps"] and (bad := axes[name][axes[name] % 1 != 0]).size:
            raise ValueError(f'{name} must be a whole number with jumps="nearest", not {bad[0]:g}')
    for name, least in (("y_T", 2), ("z_T", 3)):
        if axes["d"][0] < least:
            _refuse_set(axes, (name,), f"with d={axes['d'][0]}: it needs d={least}")


def _refuse_bad_walls(axes: Axes) -> None:
    """Refuse walls that do not fit the boundary or the start, and sites that 3D cannot hold."""
    lower, upper = axes["lower"], axes["upper"]
    if PERIODIC in axes["boundary"] and not np.isfinite([*lower, *upper]).all():
        raise ValueError("boundary 'periodic' makes a ring, which needs both lower and upper")
    if ABSORBING in axes["boundary"] and not (_is_set(axes, "lower") or _is_set(axes, "upper")):
        raise ValueError("boundary 'absorbing' needs a wall: give lower, upper or both")
    if lower[-1] == upper[0]:
        raise ValueError("lower and upper are both 0, which leaves a single site")
    for x_0 in axes["x_0"][[0, -1]]:
        if not lower[-1] <= x_0 <= upper[0]:
            raise ValueError(f"x_0 must be from lower={lower[-1]} to upper={upper[0]}, not {x_0}")
    for name in ("x_T", "y_T", "z_T", "x_0", "lower", "upper"):
        if 3 in axes["d"] and (np.abs(axes[name][np.isfinite(axes[name])]) > MAX_SITE_IN_3D).any():
            raise ValueError(f"{name} must be within {MAX_SITE_IN_3D:,} of the origin with d=3")


def _refuse_starts_without_a_distance(axes: Axes, network: Network) -> None:
    for x_r in axes["x_r"].tolist() if "x_0" in axes.values else ():
        distances = hops(network, network.index(x_r))[network.nodes.searchsorted(axes["x_0"])]
        if (distances < 0).any():
            raise ValueError(
                f"x_0={axes['x_0'].item(distances.argmin())!r} cannot be reached from x_r={x_r!r}, "
                "so a reset from there has no distance"
            )
