"""Networks as users give them, in stores and on workers."""

import math

import networkx as nx
import numpy as np
import pytest
import xarray as xr
from scipy import sparse

import dsr_dask as dsr
from tests.helpers import assert_same_bits, assert_within_error, not_ok_expected
from tests.own_functions import assert_same_moments

WEIGHTS = np.array([[0, 2, 1, 0], [1, 1, 0, 3], [1, 0, 0, 0.5], [1, 0, 0, 0]])
NAMED = nx.relabel_nodes(nx.DiGraph(WEIGHTS), dict(enumerate(["home", "b", "cc", "a"])))
CELL = {"p_r": 0.2, "N_r": 2}
BY_NAME = CELL | {"network": NAMED, "x_r": "home", "x_T": "a"}


def at_b(memory, jump, x, N_r):
    return memory, x == "b"


def test_the_karate_club():
    club = nx.Graph(list(nx.karate_club_graph().edges))
    ds = dsr.solve(p_r=0.1, N_r=1, x_T=33, network=club)
    assert ds.mfpt.item() == pytest.approx(24.6891761808, rel=1e-8)


@pytest.mark.parametrize(
    "form", [np.ndarray.tolist, np.float16, sparse.csr_array, sparse.dok_matrix, nx.DiGraph]
)
def test_every_form_gives_the_same_bits(form):
    given, plain = (dsr.sweep(**CELL, x_T=3, network=w, n=200) for w in (form(WEIGHTS), WEIGHTS))
    assert_same_bits(given, plain)


def test_nodes_may_have_names():
    named = dsr.solve(**BY_NAME | {"x_r": ["home", "b"]})
    assert_same_moments(named.sel(x_r="b"), dsr.solve(**CELL, network=WEIGHTS, x_r=1, x_T=3))
    law = dsr.stationary(**CELL, network=NAMED, x_r="home").probability.sel(x="cc").item()
    assert law == pytest.approx(dsr.stationary(**CELL, network=WEIGHTS).probability.sel(x=2).item())
    own = dsr.sweep(**BY_NAME, protocol=at_b, n=2000)
    assert_within_error(own, dsr.solve(**BY_NAME, protocol=at_b).mfpt.values, "mfpt")
    assert dsr.compare(own).attrs["consistent"]


@not_ok_expected
def test_a_trap_needs_resets_and_another_component_is_never_found():
    weights = [[0, 1, 1, 0], [1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    model = {"p_r": [0, 0.5], "N_r": 1, "x_T": [1, 3], "network": weights}
    for ds in (dsr.solve(**model), dsr.sweep(**model, n=100)):
        assert (ds.status.squeeze() == "infinite").values.tolist() == [[True, True], [False, True]]
    assert dsr.solve(**model | {"N_r": 2, "protocol": "window"}).mfpt.min() == math.inf


def test_walkers_on_a_directed_cycle_stop_at_each_of_its_phases():
    cycle = np.roll(np.eye(3), 1, 1)
    ds = dsr.stationary(p_r=0, N_r=1, network=cycle, method="simulate", n=3000, t=10)
    assert_within_error(ds, 1 / 3, "probability")


def test_a_store_resumes_extends_and_knows_its_network(store):
    dsr.sweep(**BY_NAME, n=300, store=store)
    wider = BY_NAME | {"x_r": ["cc", "home"], "x_T": ["a", "b"], "n": 600}
    assert_same_bits(dsr.sweep(**wider, store=store), dsr.sweep(**wider))
    assert dsr.compare(store).attrs["consistent"]
    other = NAMED.copy()
    other["b"]["a"]["weight"] = 3.001
    with pytest.raises(dsr.StoreError, match="its network is"):
        dsr.sweep(**BY_NAME | {"network": other}, store=store)


def test_stores_of_one_network_merge(tmp_path):
    first, second, other = (tmp_path / f"{name}.zarr" for name in "abc")
    dsr.sweep(**BY_NAME, n=300, seed=1, store=first)
    dsr.sweep(**BY_NAME, n=300, seed=2, store=second)
    dsr.sweep(**BY_NAME | {"network": NAMED.reverse()}, n=300, seed=3, store=other)
    pooled = dsr.merge([first, second])
    assert_within_error(pooled, dsr.solve(**BY_NAME).mfpt.values, "mfpt")
    with pytest.raises(dsr.StoreError, match="its network is"):
        dsr.merge([first, other])


@pytest.mark.parametrize(
    "model", [BY_NAME, CELL | {"x_T": 2, "lower": [None, -2], "boundary": "absorbing"}]
)
def test_a_result_survives_netcdf(model, tmp_path):
    ds = dsr.sweep(**model, n=500)
    ds.to_netcdf(tmp_path / "run.nc")
    again = xr.load_dataset(tmp_path / "run.nc")
    assert_same_bits(again, ds)
    assert dsr.compare(again).attrs["consistent"]


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        BY_NAME | {"protocol": ["dynamic", at_b]},
        CELL | {"x_T": 2, "d": [1, 2], "lower": -2, "boundary": ["absorbing", "reflecting"]},
    ],
)
def test_workers_give_the_same_bits(model, client):
    assert_same_bits(dsr.sweep(**model, n=5000, client=client), dsr.sweep(**model, n=5000))
    assert_same_bits(dsr.solve(**model, client=client), dsr.solve(**model))


@pytest.mark.slow
def test_a_million_edges():
    nodes = np.repeat(np.arange(100_000), 10)
    ends = np.random.default_rng(0).integers(100_000, size=len(nodes))
    network = sparse.coo_array((np.ones(len(nodes)), (nodes, ends)))
    model = {"p_r": 0.3, "N_r": 1, "network": network, "x_T": ends[10 * ends[0]]}
    assert_within_error(dsr.sweep(**model, n=2000), dsr.solve(**model).mfpt.values, "mfpt")


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ({"network": [[0, -1], [1, 0]]}, "weight -1.0 from node 0 to node 1"),
        ({"network": [[0, np.nan], [1, 0]]}, "weight nan"),
        ({"network": [[0, 0], [0, 0]]}, "no edges"),
        ({"network": [[0, 1, 1], [1, 0, 1]]}, "square"),
        ({"network": nx.grid_2d_graph(2, 2)}, "x_r must be a node"),
        ({"network": nx.to_pandas_adjacency(nx.path_graph([1, 2, 3]))}, "table with labels"),
        ({"network": sparse.coo_array((10**9, 10**9))}, "the limit is 20,000,000"),
        ({"network": NAMED, "x_T": "a"}, "x_r must be a node"),
        ({"network": [[1, 0], [1, 0]], "x_0": 1}, "cannot be reached from x_r"),
        ({"x_T": 4}, "x_T must be a node"),
        ({"d": 2}, "d has no meaning on a network"),
    ],
)
def test_bad_input_names_its_cause(model, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        dsr.sweep(**CELL | {"network": WEIGHTS, "x_T": 1} | model)
