"""Verdicts that neither rounding nor luck decides, and a price that is the one meant."""

import numpy as np
import pytest
import xarray as xr

import dsr_dask as dsr
from tests.helpers import assert_same_bits, not_ok_expected


@not_ok_expected
def test_rounding_does_not_build_a_front():
    ds = dsr.solve(protocol="window", p_r=np.geomspace(0.001, 1, 30), N_r=range(1, 11), x_T=5)
    assert ds.mfpt.values[dsr.pareto(ds).values] == pytest.approx([55])


def test_cells_that_are_equal_but_for_rounding_share_their_verdict():
    nearly = 1 + 1e-14
    time, cost = [1, nearly, 1, 2, 3, 3 * nearly], [5 * nearly, 5, 6, 5 / nearly, 0, 0]
    ds = xr.Dataset({"mfpt": ("p_r", time), "cost_mean": ("p_r", cost)}, {"beta": 1})
    assert dsr.pareto(ds).values.tolist() == [True, True, False, False, True, True]


def test_rounding_does_not_hide_a_beta():
    ds = dsr.solve(p_r=[0.1, 0.2], N_r=1, x_T=2, beta=1 / 3)
    assert 1 - 2 / 3 != 1 / 3
    assert dsr.pareto(ds, 1 - 2 / 3).equals(dsr.pareto(ds, 1 / 3))


def test_the_smallest_of_equal_thresholds_is_the_best():
    objective = [[7, 7 - 1e-14, 7 + 1e-14, 8], [np.nan, np.inf, np.nan, np.nan]]
    ds = xr.Dataset({"objective": (("x_T", "N_r"), objective)}, {"N_r": [4, 3, 2, 1]})
    best = dsr.best_threshold(ds)
    np.testing.assert_equal(best.best_N_r.values, [2, np.nan])
    assert best.tied.values.tolist() == [[True, True, True, False], [False] * 4]


@pytest.mark.parametrize("close", [2, 3, 10, 30])
def test_the_true_winner_is_tied_however_many_rivals_are_close(close):
    truth = np.r_[100, np.full(close - 1, 100.01), np.full(20, 150)]
    objective = truth + np.random.default_rng(0).normal(size=(4000, len(truth)))
    ds = xr.Dataset({"objective": (("x_T", "N_r"), objective)}, {"N_r": 1 + np.arange(len(truth))})
    tied = dsr.best_threshold(ds.assign(objective_se=xr.ones_like(ds.objective))).tied
    assert 0.95 <= tied.sel(N_r=1).mean() < 0.99
    assert not tied[:, close:].any()


PROBLEM = dict(N_r=2, x_T=5, method="exact")


@pytest.mark.parametrize("price", [{"cost_weight": 10}, {"max_cost": 8}])
def test_a_beta_that_seems_meant_as_the_price_is_warned_of(price):
    with pytest.warns(dsr.DsrWarning, match="Give cost_beta=2 to price") as caught:
        warned = dsr.optimize(**PROBLEM, **price, beta=2)
    assert [warning.filename for warning in caught] == [__file__]
    assert_same_bits(warned, dsr.optimize(**PROBLEM, **price, beta=2, cost_beta=1))


@pytest.mark.parametrize(
    "more",
    [
        dict(beta=2),
        dict(beta=2, max_cost=np.inf),
        dict(cost_weight=10),
        dict(cost_weight=10, beta=[1, 2]),
        dict(cost_weight=10, beta=2, cost_beta=0),
    ],
)
def test_no_other_call_is(more, recwarn):
    assert dsr.optimize(**PROBLEM, **more).status == "ok"
    assert not recwarn.list


@pytest.mark.filterwarnings("always::dsr_dask.DsrWarning")
def test_a_study_file_is_warned_too(tmp_path, command):
    study = tmp_path / "study.toml"
    study.write_text(
        '[grid]\nN_r = 2\nx_T = 5\nbeta = 2\n[optimizer]\nmethod = "exact"\ncost_weight = 10\n'
    )
    status, _, errors = command("run", study)
    assert status == 0 and errors.count("Give cost_beta=2") == 1
    assert dsr.load(tmp_path / "study.zarr").p_r_opt.item() == pytest.approx(0.0316, abs=1e-4)
