"""Read the formats of graphs that NetworkX parses, and those of matrices that SciPy does."""

import contextlib
import io
import re
from collections.abc import Callable, Iterator
from typing import Any

from dsr_dask._cli.reading.networks.summary import Reading, direction
from dsr_dask._cli.reading.text_file import SAVE_AS_UTF8, UNREADABLE, decoded
from dsr_dask._model.spaces.network import Network

MATRIX_SUFFIXES = ".mtx", ".npz"
# NetworkX keeps these among an edge's attributes, but they only number the edges.
_EDGE_NUMBERS = "id", "key", "networkx_key"


@contextlib.contextmanager
def _parsing(library: str, suffix: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # The parsers raise errors of every kind on a damaged file.
        raise ValueError(f"{library} cannot read it as {suffix}: {error!r}") from None


def read_matrix(suffix: str, content: bytes, directed: bool | None, weight: Any) -> Reading:
    """Read a matrix of weights from row to column. Matrix Market counts its nodes from 1."""
    from scipy import sparse
    from scipy.io import mmread

    parse, first = (mmread, 1) if suffix == ".mtx" else (sparse.load_npz, 0)
    with _parsing("SciPy", suffix):
        matrix = sparse.coo_array(parse(io.BytesIO(content)))
    network, matrix = Network.checked(matrix, weight, first), matrix.tocsr()
    # A symmetric matrix is the same network with either direction.
    directed = direction(True if (matrix != matrix.T).nnz else None, directed)
    edges = (matrix if directed else sparse.triu(matrix)).count_nonzero()
    weighted = weight is not None and (matrix.data != 1).any()
    return Reading(network, edges, directed, "the matrix's entries" if weighted else "")


def read_graph(suffix: str, content: bytes, directed: bool | None, weight: Any) -> Reading:
    """Read a graph with NetworkX. As in an edge list, its nodes are all numbers or all text."""
    try:
        import networkx as nx
    except ImportError:
        raise ImportError(
            f"{suffix} files need networkx: install dsr_dask's 'network' extra"
        ) from None
    with _parsing("NetworkX", suffix):
        graph = GRAPH_PARSERS[suffix](nx, content)
    if suffix == ".adjlist" and not directed:  # This format does not state its direction.
        graph = nx.Graph(graph)
    directed = direction(graph.is_directed(), directed)
    kind = int if all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", str(node)) for node in graph) else str
    if len({kind(node) for node in graph}) == len(graph):
        graph = nx.relabel_nodes(graph, kind)
    names: dict[str, Any] = {}
    for _, _, data in graph.edges(data=True):
        data.update(graph.graph.get("edge_default", {}) | data)
        for name in _EDGE_NUMBERS:
            data.pop(name, None)
        if isinstance(data.get(weight), str):  # A file may declare its numbers as text.
            with contextlib.suppress(ValueError):
                data[weight] = float(data[weight])
        names |= data
    source = f"the attribute {weight!r}" if weight in names else ""
    unused = tuple(repr(name) for name in names if name != weight)
    return Reading(Network.checked(graph, weight), graph.size(), directed, source, unused)


def _text(content: bytes) -> str:
    if UNREADABLE in (text := decoded(content)):
        raise ValueError(SAVE_AS_UTF8)
    return text


def _gml(nx: Any, content: bytes) -> Any:
    """Parse GML. The nodes are their labels if each has its own, and otherwise their ids."""
    graph = nx.parse_gml(_text(content), label=None)
    labels = nx.get_node_attributes(graph, "label")
    return nx.relabel_nodes(graph, labels) if len({*labels.values()}) == len(graph) else graph


def _pajek(nx: Any, content: bytes) -> Any:
    """Give NetworkX one section of edges at a time: it takes all that follows for the first."""
    text = re.sub(r"(?m)^\s*(%.*\n|\*network.*\n)*\s*", "", _text(content) + "\n", flags=re.I)
    (heading, *vertices), *sections = map(str.splitlines, re.split(r"(?m)^(?=\*)", text)[1:])
    count = int(heading.split()[1])
    vertices = [f"*vertices {count}", *(vertices or (f"{k} {k}" for k in range(1, count + 1)))]
    graphs = []
    for section in (section for section in sections if len(section) > 1):
        if (name := section[0].split()[0]).lower() not in ("*arcs", "*edges", "*matrix"):
            raise ValueError(f"the section {name} is not supported")
        graphs.append(nx.parse_pajek(vertices + section))
        if len(graphs[-1]) != count or len(vertices) != count + 1:
            raise ValueError(f"there must be {count} vertices, each with a label of its own")
    directed = any(graph.is_directed() for graph in graphs)
    whole = nx.MultiDiGraph() if directed else nx.MultiGraph()
    for graph in graphs:
        whole.add_nodes_from(graph)
        whole.add_edges_from((graph.to_directed() if directed else graph).edges(data=True))
    return whole


def _adjacency_list(nx: Any, content: bytes) -> Any:
    lines = filter(None, map(str.strip, _text(content).splitlines()))
    return nx.parse_adjlist(lines, create_using=nx.DiGraph)


GRAPH_PARSERS: dict[str, Callable[[Any, bytes], Any]] = {
    ".graphml": lambda nx, content: nx.read_graphml(io.BytesIO(content)),
    ".gexf": lambda nx, content: nx.read_gexf(io.BytesIO(content)),
    ".gml": _gml,
    ".net": _pajek,
    ".paj": _pajek,
    ".pajek": _pajek,
    ".adjlist": _adjacency_list,
}
