"""Keep a network as four arrays: in the attributes of a result, and in a group of a store."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from dsr_dask._model.grid import Rules
from dsr_dask._model.processes.rulebook import NETWORK_DATA, rules_on
from dsr_dask._model.spaces.network import Network

_TYPES = {"starts": "<i4", "ends": "<i4", "chances": "<f8"}
ATTRIBUTES = tuple(f"network_{name}" for name in ("nodes", *_TYPES))


def _arrays(network: Network) -> dict[str, np.ndarray]:
    """Return the sparse rows, by the names that stores give them."""
    return {"starts": network.starts, "ends": network.ends, "chances": network.probabilities}


def as_group(network: Network) -> xr.Dataset:
    """Return the nodes and the sparse rows of transition probabilities as a Dataset."""
    dims = {"nodes": "node", "starts": "row", "ends": "edge", "chances": "edge"}
    arrays = {"nodes": network.nodes, **_arrays(network)}
    return xr.Dataset({name: (dim, arrays[name]) for name, dim in dims.items()})


def from_group(group: xr.Dataset) -> Network:
    """Return the network that `as_group` made this Dataset from."""
    return Network._digested(*(group[name].values for name in ("nodes", *_TYPES)))


def as_attributes(network: Network) -> dict[str, np.ndarray]:
    """Return flat arrays that netCDF 3 can hold.

    Whole-number nodes become floats, and text becomes its code points, padded to one width.
    """
    nodes = network.nodes
    nodes = nodes.view("<i4") if nodes.dtype.kind == "U" else nodes.astype(float)
    return dict(zip(ATTRIBUTES, [nodes, *_arrays(network).values()], strict=True))


def rules_in(attrs: Mapping[str, Any]) -> Rules:
    """Return the rules and the network that a result's attributes hold."""
    rules = with_text_read(json.loads(attrs.get("rules", "{}")))
    if not all(name in attrs for name in ATTRIBUTES):
        return rules
    arrays = {k: np.array(attrs[f"network_{k}"], kind, ndmin=1) for k, kind in _TYPES.items()}
    nodes = np.atleast_1d(attrs["network_nodes"])
    if nodes.dtype.kind == "f":
        nodes = nodes.astype(np.int64)
    else:
        nodes = nodes.astype("<i4").view(f"<U{len(nodes) // (len(arrays['starts']) - 1)}")
    return rules_on(rules, Network._digested(nodes, *arrays.values()))


def with_text_read(rules: Rules) -> Rules:
    """Decode the network of formats 2 and 3, which stands among the rules as text."""
    if NETWORK_DATA not in rules:
        return rules
    return rules_on(rules, Network.from_data(rules[NETWORK_DATA]["edges"]))
