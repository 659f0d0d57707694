"""Bad values of the keywords are refused by name."""

import numpy as np
import pytest

import dsr_dask as dsr
from tests.helpers import assert_same_bits

GOOD = {"p_r": 0.1, "N_r": 2, "x_T": 3}
BAD = {
    "p_r": [-0.1, 1.5, np.nan, [], "0.1", None, [[0.1, 0.2]], True, 1j],
    "N_r": [0, 2.5, [], 1001, range(1, 10**9), range(10**30), np.inf],
    "x_T": [0.5, [], 10**7, np.nan, "5", 10**400],
    "beta": [-1, np.inf, np.nan, [], range(100)],
    "p": [-0.1, 2, []],
    "protocol": ["windows", 3, [], None],
    "n": [0, -5, 2.5, "many", None],
    "rtol": [0, -0.1, np.nan, 2],
    "max_steps": [0, np.inf, 1.5],
    "seed": [-1, 0.5, None],
    "store": [3, "", "s3://bucket/run.zarr"],
    "client": ["threads", 2],
    "progress": ["no"],
    "overwrite": ["no"],
}


@pytest.mark.parametrize(("name", "value"), [(k, v) for k, values in BAD.items() for v in values])
def test_bad_input_is_refused_by_name_before_any_work(name, value, store):
    with pytest.raises((ValueError, TypeError), match=f"^{name} "):
        dsr.sweep(**GOOD | {"store": store, name: value})
    assert not list(store.parent.iterdir())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("method", "guess"),
        ("rtol", 1e-5),
        ("cost_weight", -1),
        ("cost_beta", -1),
        ("max_cost", np.nan),
    ],
)
def test_bad_optimizer_input_is_refused_by_name(name, value):
    with pytest.raises(ValueError, match=f"^{name} "):
        dsr.optimize(N_r=2, x_T=3, **{name: value})


def test_an_oversized_grid_is_refused():
    with pytest.raises(ValueError, match="limit is 10,000,000"):
        dsr.solve(p_r=np.linspace(0, 1, 10**6), N_r=range(1, 101), x_T=range(1000))


def test_an_unwritable_store_is_refused(tmp_path):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(dsr.StoreError, match="cannot be written"):
        dsr.sweep(**GOOD, store=tmp_path / "file" / "run.zarr")


def test_one_cell_functions_refuse_lists():
    with pytest.raises(ValueError, match="N_r must be a single value"):
        dsr.sample(p_r=0.1, N_r=[1, 2], x_T=3)


def test_axes_are_sorted_and_rounding_noise_makes_no_new_cell():
    ds = dsr.sweep(p_r=[0.5, 0.1 + 0.2, 0.3, np.float32(0.3)], N_r=[2.0, 1, 2], x_T=3, n=100)
    assert ds.p_r.values.tolist() == [0.3, 0.5]
    assert ds.N_r.values.tolist() == [1, 2]
    assert_same_bits(ds.sel(p_r=[0.3]), dsr.sweep(p_r=0.1 + 0.2, N_r=[1, 2], x_T=3, n=100))


def test_the_users_own_floats_select_their_cells():
    p_r = np.geomspace(0.005, 0.9, 200)
    assert dsr.solve(p_r=p_r, N_r=1, x_T=1).sel(p_r=p_r).sizes["p_r"] == 200


def test_protocol_and_p_are_dimensions_only_as_lists():
    assert dsr.solve(**GOOD).mfpt.dims == ("p_r", "N_r", "x_T")
    ds = dsr.solve(**GOOD, protocol=["window", "dynamic"], p=[0.5], beta=1)
    assert ds.cost_mean.dims == ("protocol", "p", "p_r", "N_r", "x_T", "beta")
    one = ds.isel(protocol=0, p=0)
    assert dsr.solve(**GOOD, protocol=one.protocol, p=one.p).mfpt.dims == ("p_r", "N_r", "x_T")
    assert all(ds[name].attrs["long_name"] for name in ds.variables)


@pytest.mark.parametrize(
    ("function", "own"),
    [
        ("sweep", GOOD),
        ("solve", GOOD),
        ("sample", GOOD),
        ("first_passage", GOOD | {"t_max": 5}),
        ("stationary", {"p_r": 0.1, "N_r": 2}),
        ("optimize", {"N_r": 2, "x_T": 3, "method": "exact"}),
    ],
)
def test_one_set_of_common_keywords_serves_every_function(function, own, store):
    common = dict(protocol="periodic", p=0.55, beta=(0, 1), seed=3, client=None, progress=False)
    ds = getattr(dsr, function)(**own, **common, store=store)
    assert (ds.protocol.item(), ds.p.item()) == ("periodic", 0.55)
    assert_same_bits(dsr.load(store), ds)
