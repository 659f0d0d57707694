"""Any NetworkX node, any weight's name, and nodes with no way out, from Python."""

import pickle

import networkx as nx
import numpy as np
import pytest
import xarray as xr

import dsr_dask as dsr
from dsr_dask._model.spaces.network import Network
from tests.helpers import assert_same_bits, assert_within_error

CELL = {"p_r": 0.1, "N_r": 1}
HEAVY = np.array([[0, 9, 1], [9, 0, 1], [1, 1, 0]])


class Place:
    pass


def mfpt(network, x_r, x_T, **more):
    return dsr.solve(**CELL, network=network, x_r=x_r, x_T=x_T, **more).mfpt.item()


def triangle(**on_ab):
    return nx.Graph([("a", "b", on_ab), ("a", "c"), ("b", "c")])


KINDS = [
    [(0, 0), (0, 1), (1, 1), (np.int64(1), 0)],
    [10**18 + 1, 10**18 + 2, 10**30, 5],
    [0.5, 1.5, -2.25, 1.0],
    [3.0, 2.0, 1.0, 0.0],
    [1, "1", (1, "1"), "a"],
    [(0, 1), 0, 1, frozenset("ab")],
    [Place() for _ in range(4)],
]


@pytest.mark.parametrize("nodes", KINDS)
def test_any_node_is_a_start_a_target_and_told_to_rules(nodes):
    def at(node):
        return dsr.Protocol(lambda memory, jump, x, N_r: (memory, x == node), name="at")

    path, (a, b, c, d) = nx.path_graph(nodes), nodes
    plain = mfpt(nx.path_graph(4), 0, 3, x_0=1, protocol=at(2))
    assert mfpt(path, a, d, x_0=b, protocol=at(c)) == pytest.approx(plain)
    assert mfpt(path, d, a) == pytest.approx(11.54, abs=0.005)
    assert dsr.solve(**CELL, network=path, x_r=a, x_T=(c, d)).sizes["x_T"] == 2


@pytest.mark.parametrize("nodes", KINDS[:4] + KINDS[5:6])
def test_any_node_is_stored_resumed_compared_and_selected(nodes, store, tmp_path):
    model = CELL | {"network": nx.path_graph(nodes), "x_r": nodes[1], "n": 200}
    dsr.sweep(**model, x_T=nodes[0], store=store)
    model |= {"x_T": [nodes[0], nodes[3]], "n": 400}
    ds = dsr.sweep(**model, store=store)
    assert_same_bits(ds, dsr.sweep(**model))
    assert dsr.compare(store).attrs["consistent"]
    alone = dsr.sweep(**model | {"x_T": nodes[0]})
    for wanted in (nodes[0], [nodes[0]], alone.x_T.item()):
        assert dsr.table(store, x_T=wanted)["MFPT"].item() == dsr.table(alone)["MFPT"].item()
    ds.to_netcdf(tmp_path / "run.nc")
    assert_same_bits(xr.load_dataset(tmp_path / "run.nc"), ds)


def test_a_rule_is_told_the_nodes_of_its_own_graph():
    grid = nx.grid_2d_graph(2, 2)
    for graph, kind in ((nx.relabel_nodes(grid, str), str), (grid, tuple)):
        told = set()

        def rule(memory, jump, x, N_r, told=told):
            told.add(x)
            return memory, x[1] == 1

        mfpt(graph, "(0, 0)", "(1, 1)", protocol=rule)
        assert {node for node in told if type(node) is kind} == set(graph)


def test_labels_and_messages():
    grid = nx.grid_2d_graph(2, 2)
    x = dsr.stationary(**CELL, network=grid, x_r=(0, 0)).x
    assert x.values.tolist() == ["(0, 0)", "(0, 1)", "(1, 0)", "(1, 1)"]
    with pytest.raises(ValueError, match=r"x_T must be a node .*, not \(5, 5\)"):
        mfpt(grid, (0, 0), (5, 5))
    assert dsr.solve(**CELL, network=nx.path_graph([0, "a"]), x_T="a").x_r == "0"
    both = dsr.solve(**CELL, network=nx.path_graph([0, 1, "1"]), x_T=[1, "1"])
    with pytest.raises(ValueError, match="ambiguous"):
        dsr.table(both, x_T="1")


def test_a_worker_gets_no_objects_of_the_user():
    network = Network.checked(nx.path_graph([lambda: 0, lambda: 1]))
    assert pickle.loads(pickle.dumps(network)).digest == network.digest


@pytest.mark.parametrize("data", [{"Weight": 9}, {"length": 9.0}, {"share": "90%"}])
def test_other_edge_data_is_not_dropped_in_silence(data):
    with pytest.warns(dsr.DsrWarning, match=f"{next(iter(data))}.* is not used"):
        assert mfpt(triangle(**data), "a", "c") == pytest.approx(20 / 9)
    assert mfpt(triangle(**data), "a", "c", weight=None) == pytest.approx(20 / 9)


def test_weight_names_the_attribute():
    graph = triangle(Weight=9, weight=2, colour="red")
    assert mfpt(graph, "a", "c", weight="Weight") == pytest.approx(100 / 9)
    assert mfpt(graph, "a", "c", weight="none") == pytest.approx(20 / 9)
    assert mfpt(HEAVY, 0, 2, weight=None) == pytest.approx(20 / 9)
    for network, cause in ((graph, "no attribute"), (HEAVY, "matrix"), (None, "no network")):
        with pytest.raises(ValueError, match=cause):
            mfpt(network, 0, 2, weight="wieght")


def test_masks_and_coordinates_of_a_matrix():
    assert mfpt(np.ma.masked_equal(HEAVY, 9), 0, 2) == pytest.approx(10 / 9)
    assert mfpt(xr.DataArray(HEAVY), 0, 2) == pytest.approx(100 / 9)
    with pytest.raises(TypeError, match="coordinates"):
        mfpt(xr.DataArray(HEAVY, [("i", [1, 2, 3]), ("j", [1, 2, 3])]), 1, 2)


@pytest.mark.parametrize("unit", [1, 1000])
def test_times_as_weights_get_a_warning(unit):
    with pytest.warns(dsr.DsrWarning, match="Unix times"):
        Network.checked(np.where(HEAVY, 1_700_000_000 + HEAVY, 0) * unit)


def test_a_walker_with_no_way_out_stays_until_it_is_reset():
    fork = nx.DiGraph([(0, 1), (0, 2)])
    with pytest.warns(dsr.DsrWarning, match="reach 1 node with no way out, such as 2"):
        exact, simulated = (run(**CELL, network=fork, x_T=1) for run in (dsr.solve, dsr.sweep))
    # T = 1 + 0.1 T + 0.45 (10 + T): a jump, then a reset at once or after 10 steps on node 2.
    assert exact.mfpt.item() == pytest.approx(5.5 / 0.45)
    assert_within_error(simulated, 5.5 / 0.45, "mfpt")
    with pytest.warns(dsr.DsrWarning, match="reach 2 nodes"):
        found = dsr.stationary(**CELL, network=fork).probability
    assert found.values.ravel() == pytest.approx([0.1, 0.45, 0.45])
    with pytest.warns(dsr.DsrWarning, match="reach 2 nodes"):
        dsr.solve(**CELL, network=fork, x_T=[1, 2])


@pytest.mark.parametrize("edges", [[(0, 1)], [(0, 1), (1, 2)]])
def test_a_dead_end_that_no_search_meets_gets_no_warning(edges):
    graph = nx.DiGraph(edges)
    graph.add_node(7)
    assert mfpt(graph, 0, 1) == pytest.approx(10 / 9)


@pytest.mark.parametrize(
    ("function", "more"),
    [
        (dsr.optimize, {"method": "exact"}),
        (dsr.first_passage, {"p_r": 0.1}),
        (dsr.sample, {"p_r": 0.1, "n": 50}),
    ],
)
def test_every_function_takes_a_weight_and_tuples(function, more):
    edges = [((0, 0), (0, 1), 9), ((0, 0), (1, 1), 1), ((0, 1), (1, 1), 1)]
    named, usual = nx.Graph(), nx.Graph()
    named.add_weighted_edges_from(edges, "km")
    usual.add_weighted_edges_from(edges)
    model = {"N_r": 1, "x_r": (0, 0), "x_T": (1, 1)} | more
    assert_same_bits(
        function(**model, network=named, weight="km"), function(**model, network=usual)
    )
