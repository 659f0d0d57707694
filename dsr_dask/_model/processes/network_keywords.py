"""The keywords of a call on a network: its weight, its nodes, and the dead ends that matter."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from dsr_dask._errors import warn
from dsr_dask._model import checks
from dsr_dask._model.axes import Axes
from dsr_dask._model.parameters import AXES, Kind
from dsr_dask._model.spaces import weights
from dsr_dask._model.spaces.network import Network


def with_network(model: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return the keywords with a checked `Network`, and with labels in place of nodes."""
    weight = weights.checked_name(model.get("weight", weights.DEFAULT))
    if model.get("network") is None:
        if weight not in (None, weights.DEFAULT):
            raise ValueError("weight names data on the edges of a network, but no network is given")
        return model
    network = Network.checked(model["network"], weight)
    found = {**model, "network": network}
    if "x_r" not in model:
        default = AXES["x_r"].default
        try:
            (label,) = network.checked_nodes("x_r", [network.label(default)]).tolist()
        except ValueError as error:
            raise ValueError(f"{error}, its default: give the node that resets lead to") from None
        if label != default:
            found["x_r"] = label
    for name, given in model.items():
        if network.originals and name in AXES and AXES[name].kind is Kind.SITE:
            found[name] = _labels(network, name, given)
    return found


def _labels(network: Network, name: str, given: Any) -> Any:
    """Return the labels of given nodes. A tuple is a list only if it is no node and holds nodes."""
    label = network.label(given)
    if not checks.is_list(label):
        return label
    labels = [network.label(node) for node in checks.listed(name, given, AXES[name].most)]
    return [given] if isinstance(given, tuple) and not any(map(network.has, labels)) else labels


def warn_of_dead_ends(network: Network, axes: Axes) -> None:
    """Warn of the nodes with no way out that a walker can reach before its search ends."""
    if not network.dead_ends:
        return
    starts = network.nodes.searchsorted(np.union1d(axes["x_r"], axes["x_0"]))
    dead_ends = np.array(network.dead_ends)
    reachable = dead_ends[_reached(network, starts, None)[dead_ends]]
    hidden = reachable if "x_T" in axes.values else reachable[:0]
    for target in network.nodes.searchsorted(axes.values.get("x_T", network.nodes[:0])):
        if not hidden.size:
            break
        hidden = hidden[~_reached(network, starts, target)[hidden]]
    if (found := np.setdiff1d(reachable, hidden)).size:
        warn(
            f"The walker can reach {len(found):,} node{'s' if len(found) > 1 else ''} with no way "
            f"out, such as {network.nodes.item(found[0])!r}. It stays there, one step at a time, "
            "until it is reset."
        )


def _reached(network: Network, starts: np.ndarray, target: int | None) -> np.ndarray:
    """Mark the nodes to which a path leads from a start without touching the target."""
    from scipy.sparse.csgraph import dijkstra

    matrix = network.matrix().copy()
    if target is not None:
        matrix.data[matrix.indptr[target] : matrix.indptr[target + 1]] = 0
        matrix.eliminate_zeros()
    reached = np.isfinite(dijkstra(matrix, indices=starts, unweighted=True, min_only=True))
    return reached & (np.arange(len(reached)) != target)
