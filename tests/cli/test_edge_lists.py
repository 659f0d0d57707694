"""An edge list gives the network that was meant, or a message with the line and the cause."""

import io

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import dsr_dask as dsr
from dsr_dask._cli.reading.networks.network_file import read_network
from dsr_dask._cli.reading.study import read_study
from dsr_dask._model.spaces.network import Network
from tests.helpers import assert_same_bits

NUMBERED = [(0, 1, 2.0), (0, 2, 1.0), (1, 2, 0.5), (2, 10, 1.5)]
NAMED = [("Depot", "Old Town", 2), ("Depot", "007", 1), ("007", "Zoé, Nord", 0.5)]
ROADS = 'source,target,weight\nDepot,Old Town,2\nDepot,007,1\n007,"Zoé, Nord",0.5\n'
SPACED = "0 1 2\n0 2 1\n1 2 0.5\n2 10 1.5\n"
FRAME = pd.DataFrame(NUMBERED, columns=["from", "to", "weight"])


@pytest.fixture
def read(tmp_path):
    def saved_and_read(content, directed=None):
        path = tmp_path / "edges.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_network(path, directed).network

    return saved_and_read


def graph_of(edges):
    graph = nx.Graph()
    graph.add_weighted_edges_from(edges)
    return graph


def written(write, *arguments, **options):
    file = io.BytesIO()
    write(*(file if argument is ... else argument for argument in arguments), **options)
    return file.getvalue()


@pytest.mark.parametrize(
    "content",
    [
        *(SPACED.replace(" ", gap) for gap in (" ", "\t", ",", ", ", ",\t", ";", "   ", "|")),
        *(SPACED.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")),
        SPACED.replace("\n", " \r\n\r\n"),
        SPACED.replace(" ", ";").replace(".", ","),
        "# Größe\n% sym\n".encode("cp1252") + SPACED.replace("\n", " # a road\n").encode(),
        "Kopf Fuß w\n" + SPACED,
        "sep=,\n" + FRAME.to_csv(index=False) + ",,\n",
        FRAME.to_csv(),
        FRAME.to_csv(quoting=1),
        FRAME.to_csv(sep="\t"),
        FRAME.to_csv(sep=" "),
        FRAME.to_csv().lstrip(",").replace("\n3,", "\n4,").replace("from", "Unnamed: 0,from"),
        FRAME.set_axis(range(1, 5)).to_csv(sep=" ", index_label=False),
        FRAME[["weight", "to", "from"]].assign(colour="red", year=1999).to_csv(index=False),
        pd.DataFrame(NUMBERED).to_csv(),
        written(np.savetxt, ..., NUMBERED),
        written(np.savetxt, ..., FRAME[["weight", "from", "to"]], header="weight from to"),
        written(nx.write_edgelist, graph_of(NUMBERED), ...),
        written(nx.write_edgelist, graph_of(np.array(NUMBERED)), ..., delimiter=","),
        written(nx.write_weighted_edgelist, graph_of(NUMBERED), ...),
        nx.to_pandas_edgelist(graph_of(NUMBERED).to_directed()).to_csv(index=False),
    ],
)
def test_it_is_the_same_network_however_it_was_saved(read, content):
    assert read(content) == Network.checked(graph_of(NUMBERED))


@pytest.mark.parametrize(
    ("content", "nodes"),
    [
        (ROADS, ["007", "Depot", "Old Town", "Zoé, Nord"]),
        ('"Old Town" b\nb c\n', ["Old Town", "b", "c"]),
        ("Gate 1,Gate #2\nGate #2,C#\n", ["C#", "Gate #2", "Gate 1"]),
        ("a b {}\nb c {'colour': 'red, #1'}\n", ["a", "b", "c"]),
        ("007,008\n008,010\n", ["007", "008", "010"]),
        ("Kopf,Fuß\n1,2\n", [1, 2]),
        ("# source target\na b\nc d\n", ["a", "b", "c", "d"]),
        ("DE,NA\nNA,FR\n", ["DE", "FR", "NA"]),
        ("0 1 3\n1 2 1\n2 0 2\n", [0, 1, 2]),
    ],
)
def test_nodes_keep_their_names(read, content, nodes):
    assert read(content).nodes.tolist() == nodes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("# nothing\n", "no edges"),
        ("source,target\n", "no edges"),
        ("a,b\nc,d\n", "line 1: .*header or an edge"),
        ("u v\nv w\n", "line 1: .*header or an edge"),
        (pd.DataFrame(NUMBERED).to_csv(index=False), "line 1: .*header or an edge"),
        ("My roads\n" + ROADS, "line 1: .*title"),
        (ROADS + ROADS, "line 5: the header is repeated"),
        ("from,to,distance\n1,2,3\n", "'distance' may be the weight"),
        ("Source,Target,Type\n1,2,Directed\n2,3,Undirected\n", "gives its direction as"),
        ("1 2 1\n\n2 3\n", "line 3: .*2 column.*not 3"),
        ("1,2,0,5\n2,3,1,5\n", "line 1: there are 4 columns"),
        ("1 2 0,5\n2 3 1,5\n", "two columns by commas and three by spaces"),
        ("1;2;1\n2;3;1,200\n", "line 2: .*ambiguous"),
        ("1 2 1\n2 3 -1\n", "line 2: .*negative"),
        ("1 2 1\n2 3 nan\n", "line 2: the weight 'nan'"),
        ("from,to,weight\n1,2,1\n2,3,\n", "line 3: the weight ''"),
        ("1,2\n#REF!,1\n", "line 2: a node is missing"),
        ("Ends,,Load\n" + ROADS, "line 1: .*title"),
        (",1,2\n1,2,1\n", "line 1: a node is missing"),
        ("1,2\n2,NA\n", "line 2: a node is missing"),
        ('a,b\nb,"c\nc,d\n', "line 2: a quote"),
        ("(0, 1)\n(0, 2)\n", "line 1: .*brackets"),
        ("a,#b\n#b,c\n", "line 2: .*comment may be an edge"),
        ("Old Town Depot {}\n", "line 1: .*3 column"),
        ("0,1,1\n1,0,1\n1,1,0\n", "may be a matrix"),
        ("%%MatrixMarket matrix\n2 2 1\n1 2 1\n", "a matrix"),
        ("3 2\n1 2\n2 3\n", "line 1: .*count the nodes"),
        ("0,5,6\n1,6,7\n2,7,5\n", "row numbers or nodes"),
        ("1 2 1\n2 1 3\n", "line 2: this is line 1 reversed, with another weight"),
        ("a,b\nb,Zoé\n".encode("cp1252"), "line 2: .*UTF-8"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused(read, content, message):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "message", "expected"),
    [
        ("1 2\n1 3\n1 2\n", "line 3: this repeats line 1", [2 / 3, 1 / 3]),
        ("1 2\n1 3\n2 1\n", "line 3: this is line 1 reversed.*--directed", [0.5, 0.5]),
        ("A b\nA B\n", "line 2: 'B' and 'b' are read as two nodes", [0.5, 0.5]),
    ],
)
def test_what_follows_a_rule_but_may_surprise_gets_a_warning(read, content, message, expected):
    with pytest.warns(dsr.DsrWarning, match=message):
        assert read(content).probabilities[:2] == pytest.approx(expected)


def test_directed_edges_lead_one_way(read):
    network = read("target,source,weight\n2,1,1\n3,1,3\n1,2,5\n1,3,1\n", directed=True)
    assert network.matrix().toarray().tolist() == [[0, 0.25, 0.75], [1, 0, 0], [1, 0, 0]]


@pytest.fixture
def roads(tmp_path):
    (tmp_path / "My Roads.csv").write_text(ROADS, "utf-8")
    return tmp_path / "My Roads.csv"


@pytest.mark.parametrize(
    "typed",
    [
        ["Old Town", "007", "Zoé, Nord"],
        ["Old Town,007, Zoé, Nord"],
        ["['007', 'Old Town', 'Zoé, Nord']"],
        ["Old", "Town", "--x-t", "Zoé, Nord;007"],
    ],
)
def test_flags_name_nodes(command, roads, store, typed):
    flags = ("--p-r", 0.1, "--n-r", 1, "--x-r", "Depot", "--store", store)
    assert command("solve", "--network", roads, "--x-t", *typed, *flags)[0] == 0
    model = dict(p_r=0.1, N_r=1, x_r="Depot", x_T=["007", "Old Town", "Zoé, Nord"])
    assert_same_bits(dsr.load(store), dsr.solve(**model, network=graph_of(NAMED)))


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--x-t", "7"], "not '7'"),
        (["--x-t", "Depot,Old Twon"], "not 'Old Twon'"),
    ],
)
def test_a_wrong_node_is_named(command, roads, flags, cause):
    cell = ("--p-r", 0.1, "--n-r", 1, "--x-r", "Depot")
    status, _, errors = command("solve", "--network", roads, *cell, *flags)
    assert status == 2 and cause in errors


def test_a_study_finds_its_network_beside_it(command, tmp_path):
    (tmp_path / "ring.txt").write_text("hub 1\n1 2\n2 hub\n")
    study = tmp_path / "study.toml"
    text = '[grid]\nx_T = "1:2"\nx_0 = 1\nx_r = "hub"\np_r = 0.1\nN_r = 1\nnetwork = "ring.txt"\n'
    study.write_text(text + "directed = True\n")
    keywords = read_study(study).calls[0].keywords
    assert (keywords["x_T"], keywords["x_0"]) == (["1", "2"], "1")
    assert "network: 3 nodes, 3 edges" in command("run", study, "--dry-run")[1]
    for wrong, message in [
        (text + "directed = 1", "line 8: directed must be true or false"),
        (text.replace("ring.txt", "rung.txt"), "line 7: .*rung.txt cannot be read"),
        (text.replace('network = "ring.txt"', "directed = true"), "line 7: .*no network"),
        (text.replace('x_r = "hub"', ""), "line 7: .*give the reset node x_r"),
        (text.replace("x_0 = 1", "x_0 = 3"), "line 3: x_0 must be a node"),
    ]:
        study.write_text(wrong)
        with pytest.raises(ValueError, match=message):
            read_study(study)
