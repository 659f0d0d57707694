"""A network as data: its nodes in sorted order, and the chance of each edge."""

import hashlib
import numbers
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from dsr_dask._limits import MAX_EDGES
from dsr_dask._model.packed import packed, unpacked

_ALLOWED = "network must be a square NumPy or SciPy matrix of weights, or a NetworkX graph"


@dataclass(frozen=True)
class Network:
    """The edges out of node i are those from ``starts[i]`` to ``starts[i + 1]``."""

    nodes: np.ndarray = field(compare=False, repr=False)
    starts: np.ndarray = field(compare=False, repr=False)
    ends: np.ndarray = field(compare=False, repr=False)
    chances: np.ndarray = field(compare=False, repr=False)
    digest: str

    @classmethod
    def checked(cls, given: Any) -> "Network":
        from scipy import sparse

        if isinstance(given, Network):
            return given
        if all(hasattr(given, name) for name in ("nodes", "edges", "is_directed")):
            _refuse_large(given.number_of_edges() * (1 if given.is_directed() else 2))
            edges = list(given.edges(data="weight", default=1))
            return cls.from_edges(edges, given.is_directed(), given.nodes)
        _refuse_labelled(given)
        if not sparse.issparse(given):
            try:
                given = np.asarray(given)
            except ValueError:
                raise ValueError(f"{_ALLOWED}; its rows differ in length") from None
        if given.ndim == 0 or given.dtype.kind not in "biuf":
            raise TypeError(f"{_ALLOWED}, not {str(given)[:80]!r}")
        if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.shape[0]:
            raise ValueError(f"{_ALLOWED}, not one of shape {given.shape}")
        edges_in_all = given.nnz if sparse.issparse(given) else np.count_nonzero(given)
        _refuse_large(max(int(edges_in_all), given.shape[0]))
        matrix = sparse.coo_array(given.astype(float, copy=False))
        return cls._of(np.arange(given.shape[0]), matrix.row, matrix.col, matrix.data)

    @classmethod
    def from_edges(
        cls, edges: Sequence[tuple[Any, Any, Any]], directed: bool, nodes: Iterable[Any] = ()
    ) -> "Network":
        """Each edge is (from, to, weight). The weights of repeated edges add up."""
        _refuse_large(len(edges) * (1 if directed else 2))
        if not edges:
            raise ValueError("network has no edges")
        sources, targets, weights = zip(*edges, strict=True)
        labels = _labels({*nodes, *sources, *targets})
        rows, columns = (np.searchsorted(labels, ends) for ends in (sources, targets))
        for kind in set(map(type, weights)):
            if not issubclass(kind, numbers.Real | np.bool_):
                a, b, weight = next(edge for edge in edges if type(edge[2]) is kind)
                raise TypeError(f"network has the weight {weight!r} from {a!r} to {b!r}: no number")
        values, back = np.array(weights, float), (rows != columns) & (not directed)
        both = np.r_[rows, columns[back]], np.r_[columns, rows[back]], np.r_[values, values[back]]
        return cls._of(labels, *both)

    @classmethod
    def _of(
        cls, nodes: np.ndarray, rows: np.ndarray, columns: np.ndarray, weights: np.ndarray
    ) -> "Network":
        from scipy import sparse

        if (wrong := ~((weights >= 0) & (weights < np.inf))).any():
            k = wrong.argmax()
            raise ValueError(
                f"network has the weight {weights[k]} from node {nodes.item(rows[k])!r} to node "
                f"{nodes.item(columns[k])!r}: a weight must be finite, and not negative or NaN"
            )
        largest = np.zeros(len(nodes))
        np.maximum.at(largest, rows, weights)
        if not largest.all():
            raise ValueError(
                f"network has no way out of node {nodes.item(largest.argmin())!r}: give it an "
                "edge, if only to itself, or remove it"
            )
        matrix = sparse.csr_array((weights / largest[rows], (rows, columns)), (len(nodes),) * 2)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        starts = matrix.indptr.astype("<i4")
        chances = matrix.data / np.repeat(
            np.add.reduceat(matrix.data, starts[:-1]), np.diff(starts)
        )
        return cls._digested(nodes, starts, matrix.indices.astype("<i4"), chances.astype("<f8"))

    @classmethod
    def _digested(cls, nodes: np.ndarray, starts: Any, ends: Any, chances: Any) -> "Network":
        parts = repr(nodes.tolist()).encode(), starts.tobytes(), ends.tobytes(), chances.tobytes()
        return cls(nodes, starts, ends, chances, hashlib.sha256(b"".join(parts)).hexdigest())

    def __str__(self) -> str:
        return f"{len(self.nodes):,} nodes, {len(self.ends):,} edges, sha256 {self.digest[:24]}"

    def checked_nodes(self, name: str, values: list[Any]) -> np.ndarray:
        """Sorted, without repeats."""
        named = self.nodes.dtype.kind == "U"
        for value in values:
            value = value.item() if getattr(value, "ndim", None) == 0 else value
            whole = isinstance(value, numbers.Real) and not isinstance(value, bool)
            if not (isinstance(value, str) if named else whole) or not self._has(value):
                some = ", ".join(map(repr, self.nodes[:5].tolist())) + ", ..." * (
                    len(self.nodes) > 5
                )
                raise ValueError(f"{name} must be a node of the network ({some}), not {value!r}")
        return np.unique([(str if named else int)(value) for value in values])

    def _has(self, node: Any) -> bool:
        return self.nodes.item(min(self.index(node), len(self.nodes) - 1)) == node

    def index(self, node: Any) -> int:
        return int(self.nodes.searchsorted(node))

    def matrix(self) -> Any:
        from scipy import sparse

        return sparse.csr_array((self.chances, self.ends, self.starts), (len(self.nodes),) * 2)

    def as_data(self) -> str:
        return _as_data(self)

    @classmethod
    def from_data(cls, data: str) -> "Network":
        return cls._digested(**unpacked(data))


@lru_cache(maxsize=16)
def hops(network: Network, source: int, backwards: bool = False) -> np.ndarray:
    """The fewest edges from ``source`` to each node, or to it from each; -1 if there is no path."""
    from scipy.sparse.csgraph import dijkstra

    matrix = network.matrix().T.tocsr() if backwards else network.matrix()
    found = dijkstra(matrix, indices=source, unweighted=True)
    return np.where(np.isfinite(found), found, -1).astype(np.int64)


@lru_cache(maxsize=2)
def _as_data(network: Network) -> str:
    return packed(
        **{name: getattr(network, name) for name in ("nodes", "starts", "ends", "chances")}
    )


def _refuse_labelled(given: Any) -> None:
    """A DataFrame's labels would be dropped, and x_T would then name another node."""
    for labels in (given.index, given.columns) if hasattr(given, "columns") else ():
        if list(labels) != list(range(len(labels))):
            raise TypeError(
                f"{_ALLOWED}, not a table with labels: networkx.from_pandas_adjacency and "
                "from_pandas_edgelist make a graph of one"
            )


def _refuse_large(edges: int) -> None:
    if edges > MAX_EDGES:
        raise ValueError(
            f"network has {edges:,} edges, counting each direction; the limit is {MAX_EDGES:,}"
        )


def _labels(nodes: set[Any]) -> np.ndarray:
    kinds = set(map(type, nodes))
    if all(issubclass(kind, str) for kind in kinds):
        return np.array(sorted(nodes))
    if all(issubclass(kind, numbers.Integral) for kind in kinds) and max(map(abs, nodes)) < 2**53:
        return np.array(sorted(nodes), np.int64)
    odd = next((v for v in nodes if not isinstance(v, str | numbers.Integral)), None)
    raise TypeError(
        "network must have all whole numbers or all strings as nodes"
        + (f", not {odd!r}" if odd is not None else "")
        + ": networkx.convert_node_labels_to_integers renames them"
    )
