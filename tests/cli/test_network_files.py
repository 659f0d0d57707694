"""Networks as people publish them: each is read right, or a message names the cause."""

import bz2
import gzip
import lzma
import sys
import zipfile

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import dsr_dask as dsr
from dsr_dask._cli.reading.networks.network_file import read_network
from dsr_dask._cli.reading.study import read_study
from dsr_dask._model.spaces.network import Network

EDGES = [(1, 2, 9.0), (2, 3, 1.0), (3, 1, 0.5), (3, 10, 2.0)]
TRIANGLE = pd.DataFrame(1 - np.eye(3, dtype=int))
CELL = ("--p-r", 0.1, "--n-r", 1)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="edges.txt"):
        (tmp_path / name).write_text(text.replace("; ", "\n") + "\n", "utf-8")
        return tmp_path / name

    return save


def graph_of(kind, edges=EDGES, weight="weight"):
    graph = kind()
    graph.add_weighted_edges_from(edges, weight)
    return graph


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("suffix", ["graphml", "gml", "gexf", "net", "graphml.gz", "GML.bz2"])
def test_networkx_formats_keep_labels_weights_and_direction(tmp_path, kind, suffix):
    graph, path = graph_of(kind), tmp_path / f"a.{suffix}"
    getattr(nx, "write_" + suffix.split(".")[0].lower().replace("net", "pajek"))(graph, path)
    reading = read_network(path)
    assert reading.network == Network.checked(graph)
    assert (reading.edges, reading.directed) == (4, graph.is_directed())
    assert read_network(path, weight=None).network == Network.checked(graph, None)
    with pytest.raises(ValueError, match="it says that its edges are"):
        read_network(path, not graph.is_directed())


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_an_adjacency_list_takes_its_direction_from_the_flag(tmp_path, kind):
    nx.write_adjlist(graph := graph_of(kind), path := tmp_path / "a.adjlist")
    assert read_network(path, graph.is_directed()).network == Network.checked(graph, None)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
def test_matrix_market_counts_from_1_and_npz_from_0(tmp_path, kind):
    graph = graph_of(kind, EDGES[:3])
    io.mmwrite(tmp_path / "a.mtx", matrix := nx.to_scipy_sparse_array(graph))
    sparse.save_npz(tmp_path / "a.npz", matrix)
    reading = read_network(tmp_path / "a.mtx")
    assert reading[:3] == (Network.checked(graph), 3, graph.is_directed())
    assert read_network(tmp_path / "a.npz").network == Network.checked(matrix)


@pytest.mark.parametrize(
    ("name", "text", "edges"),
    [
        ("a.net", "% hi; *Vertices 2; *Arcs; *Edges; 1 2", [(1, 2, 1), (2, 1, 1)]),
        (
            "a.net",
            '*Network n; *Vertices 3;  1 "a b"; 2 c; ; 3 d; *Arcs; 1 2 3; *Edges; 1 3',
            [("a b", "c", 3), ("a b", "d", 1), ("d", "a b", 1)],
        ),
        ("a.net", "1 2", [(1, 2, 1), (2, 1, 1)]),
        (
            "a.gml",
            "graph [directed 1 node [id 4] node [id 5] edge [source 5 target 4]]",
            [(5, 4, 1)],
        ),
        (
            "a.graphml",
            '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"><key id="w" for="edge" '
            'attr.name="weight" attr.type="double"><default>5</default></key><graph edgedefault='
            '"directed"><edge id="1" source="a" target="b"/><edge id="2" source="a" target="c">'
            '<data key="w">2</data></edge></graph></graphml>',
            [("a", "b", 5), ("a", "c", 2)],
        ),
    ],
)
def test_files_that_networkx_alone_would_misread(saved, name, text, edges):
    assert read_network(saved(text, name)).network == Network.from_edges(edges, True)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("a.net", "*Vertices 3; *Arcslist; 1 2 3", "Arcslist is not supported"),
        ("a.net", "*Vertices 2; 1 a; 2 a; *Arcs; 1 2", "a label of its own"),
        *(
            (f"a.{end}", "1 2", "cannot")
            for end in ("gml", "gexf", "mtx", "npz", "gz", "xz", "zip")
        ),
    ],
)
def test_a_damaged_or_unsupported_file_is_named(saved, name, text, cause):
    with pytest.raises(ValueError, match=f"network file .*{name}.*{cause}"):
        read_network(saved(text, name))


def test_the_extra_is_named_if_networkx_is_missing(saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "networkx", None)
    with pytest.raises(ImportError, match="'network' extra"):
        read_network(saved("graph []", "a.gml"))


def test_any_file_may_be_compressed(saved, tmp_path):
    plain = saved("1 2 9; 2 3 1")
    for suffix, module in {"gz": gzip, "bz2": bz2, "xz": lzma}.items():
        (path := tmp_path / f"a.txt.{suffix}").write_bytes(module.compress(plain.read_bytes()))
        assert read_network(path) == read_network(plain)
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("in/a.adjlist", "1 2 3")
    assert read_network(path).edges == 2
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("README", "")
    with pytest.raises(ValueError, match="not one file"):
        read_network(path)


RING = "1 2; 2 3; 3 4; 4 1"


@pytest.mark.parametrize(
    ("text", "weight", "x_r", "x_T", "mfpt"),
    [
        (f"% asym unweighted; % 4 4 4; {RING}", "weight", 1, 2, 1.111),
        (
            f"# Directed graph (each pair once): a.txt; # FromNodeId ToNodeId; {RING}",
            None,
            1,
            2,
            1.111,
        ),
        (f"# Undirected graph; {RING}", "weight", 1, 2, 3.222),
        ("Source,Target,Directed; a,b,True; b,c,True; c,a,True", "weight", "a", "b", 1.111),
        ("Source,Target,Directed; a,b,0; b,c,0; c,a,0", "weight", "a", "b", 2.222),
        ("Source,Target,Type; a,b,Directed; b,c,Directed; c,a,Directed", "weight", "a", "b", 1.111),
        ("% bip; 1 1; 1 2; 2 2", "weight", "left 1", "left 2", 9.383),
        ("% sym positive; 1 2 9 1700000000; 1 3 1 1700000001; 2 3 1 5", "weight", 1, 3, 11.111),
        ("1 2 1082040961; 1 3 1700000000; 2 3 1700000500", None, 1, 3, 2.222),
        ("1 2 -1 9; 1 3 5 1; 2 3 1 1", "4", 1, 3, 11.111),
        ("from,to,weight,km; a,b,1,9; a,c,2,1; b,c,3,1", "km", "a", "c", 11.111),
        ("WHO,WHOM,KM; a,b,9; a,c,1; b,c,1", "km", "a", "c", 11.111),
        ("a b {'km': 9, 'weight': 2}; a c {'km': 1}; b c {}", "km", "a", "c", 11.111),
        ("a b {'Weight': 9}; a c {}; b c {}", "weight", "a", "c", 11.111),
        ('source,target; "#x",a; "#x",d; a,b; b,c; c,d', "weight", "a", "d", 7.160),
        (
            'source,target; hub,"Gate # 1"; exit,"Gate # 2"; hub,exit',
            "weight",
            "hub",
            "exit",
            3.222,
        ),
        ("1,2 # a road; #2,4; 2,3; 3,1", "weight", 1, 2, 2.222),
    ],
)
def test_an_edge_list_gives_the_right_time(saved, text, weight, x_r, x_T, mfpt):
    network = read_network(saved(text), weight=weight).network
    found = dsr.solve(p_r=0.1, N_r=1, network=network, x_r=x_r, x_T=x_T).mfpt.item()
    assert found == pytest.approx(mfpt, abs=5e-4)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        *(
            (f"source,target,share; a,b,{large}; a,c,{small}", "'share' may be the weight")
            for large, small in [("90%", "10%"), ('"9,000,000"', '"1,000,000"'), ("9/10", "1/10")]
        ),
        ("a b {'km': 9}; b c {'km': 1}", "'km' is not used"),
        ("1 2 1082040961; 1 3 1700000000; 2 3 1700000500", "Unix times"),
        ("source,target; #x,a; #x,d; a,b; b,c; c,d", "line 2: this comment may be an edge"),
        ("a b; b c; %x %y", "line 3: this comment may be an edge"),
        ("source,target; hub,Gate # 1; exit,Gate # 2; hub,exit", "line 2: .* part of a name"),
        (",0,1,2; 0,0,1,9; 1,0,2,1; 2,1,2,1", "may be a matrix.*read as edges"),
        ("5 3; 1 2; 2 3; 3 4", "line 1: this may count the nodes"),
        (f"# This one is directed.; {RING}", "a comment above says 'directed'"),
    ],
)
def test_what_may_be_misread_gets_a_warning(saved, text, cause):
    with pytest.warns(dsr.DsrWarning, match=cause):
        read_network(saved(text))


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("head,tail; a,b; b,c; c,a", {"directed": True}, "both directions by head, tail"),
        (f"% sym; {RING}", {"directed": True}, "its edges are undirected"),
        (TRIANGLE.to_csv(), {}, "may be a matrix"),
        (TRIANGLE.to_csv(index=False), {"directed": True}, "may be a matrix"),
        (TRIANGLE.to_csv(sep=" "), {}, "may be a matrix"),
        (",a,b,c; a,1,2,2; b,2,1,2; c,2,2,1", {}, "may be a matrix"),
        ("from,to,km; a,b,1", {"weight": "miles"}, "'miles' is no column"),
        ("1 2 3", {"weight": "2"}, "a column's number, from 3"),
        ("from,to,share; a,b,90%", {"weight": "share"}, "line 2: .*plain number"),
    ],
)
def test_what_cannot_be_read_is_refused(saved, text, options, cause):
    with pytest.raises(ValueError, match=cause):
        read_network(saved(text), **options)


@pytest.mark.parametrize("header", ["source,km,year", "source,year,km", "town,km,year"])
def test_a_guess_at_the_target_column_gets_a_warning(saved, header):
    with pytest.warns(dsr.DsrWarning, match="'year' as the target"):
        read_network(saved(f"{header}; a,9,2001; b,1,2002"), weight="km")


def test_the_line_on_a_file_shows_control_characters_as_text(command, saved):
    path = saved("from,to,k\x1bm,n\u202eote; 0,1,9,a", "a\x07.txt")
    errors = command("solve", *CELL, "--x-t", 1, "--network", path, "--weight", "k\x1bm")[2]
    assert r"column 'k\x1bm'" in errors and errors.strip().isprintable()


def test_the_command_says_how_it_read_the_file(command, saved):
    path = saved("from,to,km,year; 0,1,9,2001; 0,2,1,2002; 1,2,1,2003")
    status, out, errors = command("solve", *CELL, "--x-t", 2, "--network", path, "--weight", "km")
    assert status == 0 and "11.11" in out
    assert errors == (
        "dsr-dask: read 'edges.txt': 3 nodes, 3 edges, undirected, weights from column 'km'; "
        "not used: column 'year'\n"
    )
    flags = ("--network", path, "--weight", "None", "--directed")
    assert "3 edges, directed, no weights" in command("solve", *CELL, "--x-t", 2, *flags)[2]
    assert "no network" in command("solve", *CELL, "--x-t", 2, "--weight", "km")[2]


def test_flags_name_the_nodes_of_a_grid(command, tmp_path):
    nx.write_graphml(nx.grid_2d_graph(2, 2), path := tmp_path / "grid.graphml")
    flags = ("--network", path, "--x-r", "(0, 0)", "--x-t", "(0, 1),(1, 1)")
    status, out, _ = command("solve", *CELL, *flags)
    assert status == 0 and "3.222" in out and "2 ok" in out


@pytest.mark.parametrize(("weight", "first"), [("4", 0.9), ('"none"', 0.5)])
def test_a_study_names_the_weight(saved, weight, first):
    saved("0 1 7 9; 0 2 5 1")
    text = f'[grid]; x_T = 2; p_r = 0.1; N_r = 1; network = "edges.txt"; weight = {weight}'
    (call,) = read_study(saved(text, "study.toml")).calls
    assert call.grid.network.probabilities[0] == pytest.approx(first)
