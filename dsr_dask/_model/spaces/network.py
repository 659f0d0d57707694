"""A network as data: its nodes in sorted order, and the probability of each edge."""

import hashlib
import numbers
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np

from dsr_dask._limits import MAX_EDGES
from dsr_dask._model.packed import unpacked
from dsr_dask._model.spaces.nodes import Originals, labelled
from dsr_dask._model.spaces.weights import DEFAULT, from_attributes, warn_if_times

_ALLOWED = "network must be a square NumPy or SciPy matrix of weights, or a NetworkX graph"


@dataclass(frozen=True)
class Network:
    """Holds the edges as a CSR matrix: node i has those from ``starts[i]`` to ``starts[i + 1]``.

    ``nodes`` holds the labels. A node that was given no way out has an edge to itself.
    """

    nodes: np.ndarray = field(compare=False, repr=False)
    starts: np.ndarray = field(compare=False, repr=False)
    ends: np.ndarray = field(compare=False, repr=False)
    probabilities: np.ndarray = field(compare=False, repr=False)
    digest: str
    # These two serve the checks and the rules on the driver. Stores and workers lack them.
    originals: Originals | None = field(default=None, repr=False)
    dead_ends: tuple[int, ...] = field(default=(), compare=False, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"originals": None, "dead_ends": ()}

    @classmethod
    def checked(cls, given: Any, weight: Hashable = DEFAULT, first: int = 0) -> "Network":
        """Take a NetworkX graph, or a matrix whose nodes count from ``first``."""
        from scipy import sparse

        if isinstance(given, Network):
            return given
        if all(hasattr(given, name) for name in ("nodes", "edges", "is_directed")):
            _refuse_large(given.number_of_edges() * (1 if given.is_directed() else 2))
            edges = list(given.edges(data=True))
            weights = from_attributes([data for _, _, data in edges], weight)
            edges = [(a, b, value) for (a, b, _), value in zip(edges, weights, strict=True)]
            return cls.from_edges(edges, given.is_directed(), given.nodes)
        _refuse_labelled(given)
        if not sparse.issparse(given):
            try:
                given = np.asarray(np.ma.asarray(given).filled(0))  # A masked entry is no edge.
            except ValueError:
                raise ValueError(f"{_ALLOWED}; its rows differ in length") from None
        if given.ndim == 0 or given.dtype.kind not in "biuf":
            raise TypeError(f"{_ALLOWED}, not {str(given)[:80]!r}")
        if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.shape[0]:
            raise ValueError(f"{_ALLOWED}, not one of shape {given.shape}")
        edges_in_all = given.nnz if sparse.issparse(given) else np.count_nonzero(given)
        _refuse_large(max(int(edges_in_all), given.shape[0]))
        matrix = sparse.coo_array(given.astype(float, copy=False))
        if weight not in (None, DEFAULT):
            raise ValueError(f"weight {weight!r} names nothing in a matrix: give none, or omit it")
        values = np.sign(np.abs(matrix.data)) if weight is None else matrix.data
        return cls._of(first + np.arange(given.shape[0]), matrix.row, matrix.col, values)

    @classmethod
    def from_edges(
        cls, edges: Sequence[tuple[Any, Any, Any]], directed: bool, nodes: Iterable[Any] = ()
    ) -> "Network":
        """Return the network of edges (from, to, weight). Repeated edges add their weights."""
        _refuse_large(len(edges) * (1 if directed else 2))
        if not edges:
            raise ValueError("network has no edges")
        sources, targets, weights = zip(*edges, strict=True)
        labels, originals = labelled(dict.fromkeys([*nodes, *sources, *targets]))
        place = {node: k for k, node in enumerate(_own_nodes(labels, originals))}
        rows, columns = (np.array([place[node] for node in ends]) for ends in (sources, targets))
        for kind in set(map(type, weights)):
            if not issubclass(kind, numbers.Real | np.bool_):
                a, b, weight = next(edge for edge in edges if type(edge[2]) is kind)
                raise TypeError(f"network has the weight {weight!r} from {a!r} to {b!r}: no number")
        values, back = np.array(weights, float), (rows != columns) & (not directed)
        both = np.r_[rows, columns[back]], np.r_[columns, rows[back]], np.r_[values, values[back]]
        return replace(cls._of(labels, *both), originals=originals)

    @classmethod
    def _of(
        cls, nodes: np.ndarray, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray
    ) -> "Network":
        """Turn the weights out of each node into probabilities that add up to 1."""
        from scipy import sparse

        if (wrong := ~((weights >= 0) & (weights < np.inf))).any():
            k = wrong.argmax()
            raise ValueError(
                f"network has the weight {weights[k]} from node {nodes.item(rows[k])!r} to node "
                f"{nodes.item(columns[k])!r}: a weight must be finite, and not negative or NaN"
            )
        if not weights.any():
            raise ValueError("network has no edges with a weight above 0")
        warn_if_times(weights)
        largest = np.zeros(len(nodes))
        np.maximum.at(largest, rows, weights)
        dead_ends = np.flatnonzero(largest == 0)
        largest[dead_ends] = 1
        rows, columns = np.r_[rows, dead_ends], np.r_[columns, dead_ends]
        weights = np.r_[weights, largest[dead_ends]]
        matrix = sparse.csr_array((weights / largest[rows], (rows, columns)), (len(nodes),) * 2)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        starts = matrix.indptr.astype("<i4")
        totals = np.add.reduceat(matrix.data, starts[:-1])
        probs = matrix.data / np.repeat(totals, np.diff(starts))
        network = cls._digested(nodes, starts, matrix.indices.astype("<i4"), probs.astype("<f8"))
        return replace(network, dead_ends=tuple(dead_ends.tolist()))

    @classmethod
    def _digested(cls, nodes: np.ndarray, starts: Any, ends: Any, probs: Any) -> "Network":
        parts = repr(nodes.tolist()).encode(), starts.tobytes(), ends.tobytes(), probs.tobytes()
        return cls(nodes, starts, ends, probs, hashlib.sha256(b"".join(parts)).hexdigest())

    def __str__(self) -> str:
        return f"{len(self.nodes):,} nodes, {len(self.ends):,} edges, sha256 {self.digest[:24]}"

    def own_nodes(self) -> list[Any]:
        """Return the nodes as the user gave them, in the order of their labels."""
        return _own_nodes(self.nodes, self.originals)

    def label(self, node: Any) -> Any:
        """Return a node's label. Anything else, such as a label, is returned as it is."""
        node = node.item() if getattr(node, "ndim", None) == 0 else node
        try:
            return self.originals.labels.get(node, node) if self.originals else node
        except TypeError:  # What has no hash is no node.
            return node

    def checked_nodes(self, name: str, labels: list[Any]) -> np.ndarray:
        """Return the labels sorted and without repeats, or refuse one that names no node."""
        labels = [label.item() if getattr(label, "ndim", None) == 0 else label for label in labels]
        for label in labels:
            if not self.has(label):
                first = self.own_nodes()[:6]
                some = ", ".join([*map(repr, first[:5]), *("..." for _ in first[5:])])
                raise ValueError(f"{name} must be a node of the network ({some}), not {label!r}")
        return np.unique([self.nodes.item(self.index(label)) for label in labels])

    def has(self, label: Any) -> bool:
        """Say whether a node has that label."""
        kind = str if self.nodes.dtype.kind == "U" else numbers.Real
        if not isinstance(label, kind) or isinstance(label, bool):
            return False
        return self.nodes.item(min(self.index(label), len(self.nodes) - 1)) == label

    def index(self, node: Any) -> int:
        """Return the number of the node with that label."""
        return int(self.nodes.searchsorted(node))

    def matrix(self) -> Any:
        """Return the transition probabilities as a SciPy sparse array."""
        from scipy import sparse

        return sparse.csr_array(
            (self.probabilities, self.ends, self.starts), (len(self.nodes),) * 2
        )

    @classmethod
    def from_data(cls, data: str) -> "Network":
        """Read a network from the text that stores of formats 2 and 3 hold."""
        arrays = unpacked(data)
        return cls._digested(*(arrays[name] for name in ("nodes", "starts", "ends", "chances")))


@lru_cache(maxsize=16)
def hops(network: Network, source: int, backwards: bool = False) -> np.ndarray:
    """Return the fewest edges from ``source`` to each node, or back to it; -1 if no path leads."""
    from scipy.sparse.csgraph import dijkstra

    matrix = network.matrix().T.tocsr() if backwards else network.matrix()
    found = dijkstra(matrix, indices=source, unweighted=True)
    return np.where(np.isfinite(found), found, -1).astype(np.int64)


def _own_nodes(labels: np.ndarray, originals: Originals | None) -> list[Any]:
    return originals.in_order if originals else labels.tolist()


def _refuse_labelled(given: Any) -> None:
    """Refuse a table with labels. They would be dropped, and x_T would name another node."""
    indexes = given.axes if hasattr(given, "columns") else getattr(given, "indexes", {}).values()
    for labels in indexes:
        if list(labels) != list(range(len(labels))):
            raise TypeError(
                f"{_ALLOWED}, not a table with labels or coordinates: networkx."
                "from_pandas_adjacency and from_pandas_edgelist make a graph of a DataFrame, "
                "such as a DataArray's to_pandas()"
            )


def _refuse_large(edges: int) -> None:
    if edges > MAX_EDGES:
        raise ValueError(
            f"network has {edges:,} edges, counting each direction; the limit is {MAX_EDGES:,}"
        )
