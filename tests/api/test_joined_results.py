"""Merged and joined results are judged by the model of each cell, or refused."""

import numpy as np
import pytest
import xarray as xr

import dsr_dask as dsr
from dsr_dask._figures.parts.exact_curves import exact_curves

CELL = dict(p_r=0.3, N_r=1, x_T=2, n=2000)
RING = np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0)
MODELS = {
    "plain": {},
    "ring": dict(network=RING),
    "lazy ring": dict(network=RING + np.eye(5)),
    "exponential": dict(cost="exponential"),
    "linear": dict(cost=lambda d, beta: d),
    "double": dict(cost=lambda d, beta: 2 * d),
    "left": dict(protocol=lambda m, jump, x, N_r: (m, jump < 0)),
    "below": dict(protocol=lambda m, jump, x, N_r: (m, x < 0)),
}
JOINS = {
    "runs": lambda runs: xr.concat(runs, "run", join="outer"),
    "p_r": lambda runs: xr.concat(runs, "p_r"),
    "merge": lambda runs: xr.merge(runs, join="outer", compat="no_conflicts"),
    "by coords": lambda runs: xr.combine_by_coords(
        runs, join="outer", compat="no_conflicts", combine_attrs="override"
    ),
}


def run(model, **keywords):
    return dsr.sweep(**CELL | dict(beta=0.1) | MODELS[model] | keywords)


@pytest.mark.parametrize(
    ("one", "other", "possible"),
    [
        ({}, dict(d=[2], y_T=[1]), 2),
        (dict(lower=-2, upper=2), dict(lower=-2, upper=2, d=[3], z_T=[-1, 1]), 3),
        (dict(lower=[-3], boundary=["absorbing"]), dict(lower=[None], x_0=[-4]), 2),
        (dict(lower=[-3], upper=[4], boundary=["periodic"]), {}, 2),
        (dict(lower=[-1]), dict(x_0=[-3]), 2),
        (dict(x_T=[1, 2]), dict(jumps=["stable"], mu=[1.5], x_T=[1.5, 2.5]), 2),
    ],
)
def test_impossible_cells_of_a_merge_are_never_solved(tmp_path, one, other, possible):
    paths = tmp_path / "a.zarr", tmp_path / "b.zarr"
    for seed, keywords in enumerate((one, other)):
        dsr.sweep(**CELL | keywords, seed=seed, store=paths[seed])
    ds = dsr.merge(paths)
    ds = ds.sel(jumps="nearest") if "jumps" in ds.dims else ds
    found = dsr.compare(ds)
    assert found.consistent and found.mfpt_z.count() == possible
    curves = exact_curves(ds, "p_r").mfpt.squeeze()
    assert (curves.notnull() == ds.mfpt.squeeze().notnull()).all()
    assert abs((curves - ds.mfpt) / ds.mfpt_se).max() < 4


@pytest.mark.parametrize("join", JOINS.values(), ids=JOINS)
@pytest.mark.parametrize(
    "pair",
    [
        ("ring", "lazy ring"),
        ("plain", "ring"),
        ("plain", "exponential"),
        ("linear", "double"),
        ("left", "below"),
    ],
    ids=str,
)
def test_a_join_of_two_models_is_refused(join, pair):
    for one, other in (pair, pair[::-1]):
        ds = join([run(one), run(other, p_r=0.4)])
        with pytest.raises(ValueError, match="joins runs with different"):
            dsr.compare(ds)
        assert exact_curves(ds, "p_r") is None


@pytest.mark.parametrize("join", JOINS.values(), ids=JOINS)
@pytest.mark.parametrize("model", ["plain", "ring", "linear", "below"])
def test_a_join_of_one_model_is_judged(join, model):
    found = dsr.compare(join([run(model), run(model, p_r=0.4, seed=1)]))
    assert found.consistent and found.mfpt_z.count() == 2


def test_only_the_first_run_can_be_taken_out_of_a_join():
    larger = np.ones((9, 9))
    ds = JOINS["runs"]([run("ring"), run("ring", network=larger, x_T=8)])
    assert dsr.compare(ds.isel(run=0)).mfpt_z.count() == 1
    with pytest.raises(ValueError, match="joins runs with different"):
        dsr.compare(ds.isel(run=1))


def test_a_rule_that_is_not_on_record_is_never_passed_in_silence():
    own, plain = run("left"), run("plain")
    assert dsr.compare(xr.concat([own, plain], "protocol")).mfpt_z.count() == 2
    with pytest.raises(ValueError, match="joins runs with different"):
        dsr.compare(xr.concat([plain, own], "protocol"))
    assert "1 cells were NOT" in dsr.compare(xr.concat([own, run("left", N_r=2)], "N_r")).verdict
