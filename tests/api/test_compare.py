"""`compare` passes a correct sweep, and catches a biased one."""

import numpy as np
import pytest
import xarray as xr

import dsr_dask as dsr
from benchmarks.doubts import HARD_SWEEPS, SMALL_GRIDS, alarms
from tests.helpers import not_ok_expected
from tests.own_functions import leftward

PAPER = dict(p_r=np.geomspace(0.005, 0.3, 12), N_r=[1, 2, 3, 4], x_T=[5, 8])


@pytest.fixture(scope="module")
def paper():
    return dsr.sweep(**PAPER)


def test_distances_are_in_standard_errors(paper):
    result = dsr.compare(paper)
    np.testing.assert_allclose(
        result.mfpt_z, (paper.mfpt - dsr.solve(**PAPER).mfpt) / paper.mfpt_se
    )
    assert (
        result.consistent and result.verdict.startswith("consistent") and "\n" not in result.verdict
    )


@pytest.mark.parametrize("name", ["mfpt", "cost_mean"])
@pytest.mark.parametrize("factor", [0.99, 1.01])
def test_a_planted_bias_of_one_percent_is_caught(paper, name, factor):
    assert not dsr.compare(paper.assign({name: paper[name] * factor})).consistent


@pytest.mark.parametrize("name", ["mfpt", "fpt_std"])
def test_a_bias_in_one_precise_cell_is_caught_and_named(name):
    ds = dsr.sweep(p_r=[0.1, 0.2, 0.3], N_r=1, x_T=2, n=3 * 10**6)
    ds[name].loc[{"p_r": 0.2}] *= 1.01
    assert dsr.compare(ds).verdict.startswith("INCONSISTENT")
    assert f"{name} at p_r=0.2" in dsr.compare(ds).verdict


@not_ok_expected
@pytest.mark.parametrize("n", [30, 1000])
def test_many_small_heavy_tailed_cells_raise_no_false_alarm(n):
    grid = dict(p_r=[0, *np.geomspace(1e-4, 0.3, 150), 1], N_r=[1, 3, 6], x_T=[-3, 0, 1, 2])
    assert dsr.compare(dsr.sweep(**grid, n=n, beta=(0, 1, 2.5))).consistent


def test_a_selection_can_be_compared(paper):
    assert dsr.compare(paper.sel(N_r=2, beta=1).isel(p_r=[5, 2])).mfpt_z.dims == ("p_r", "x_T")
    assert dsr.compare(paper.isel(p_r=0, N_r=0, x_T=0)).consistent


def test_values_too_uncertain_to_test_are_not_said_to_agree():
    cell = dict(p_r=0.5, N_r=1, x_T=2, n=10**5)
    assert "too long a tail" not in dsr.compare(dsr.sweep(**cell)).verdict
    with pytest.warns(dsr.DsrWarning, match=r"beta=30.*No n is known"):
        verdict = dsr.compare(dsr.sweep(**cell, beta=30)).verdict
    assert verdict.startswith("consistent: 3 values") and "2 more have too long a tail" in verdict


@not_ok_expected
@pytest.mark.parametrize("planted", [[50, 50], [np.inf, np.inf]])
def test_finite_against_infinite_is_caught(planted):
    ds = dsr.sweep(p_r=[0.1, 1], N_r=1, x_T=2)
    ds["mfpt"][:, 0, 0] = planted
    assert "1 cells only one" in dsr.compare(ds).verdict and not dsr.compare(ds).consistent


def test_a_result_that_has_lost_an_axis_is_refused(paper):
    with pytest.raises(ValueError, match=r"^simulated must have x_T as"):
        dsr.compare(paper.sel(x_T=5, drop=True))
    with pytest.raises(ValueError, match=r"^simulated must have x_0 as"):
        dsr.compare(dsr.sweep(p_r=0.1, N_r=1, x_T=2, x_0=[-1, 1]).sel(x_0=1, drop=True))


def test_reshaped_and_joined_results_are_compared(paper):
    other = dsr.sweep(**PAPER, seed=1)
    for ds in (
        paper.isel(p_r=paper.mfpt.argmin("p_r")),
        paper.stack(cell=["N_r", "x_T"]),
        xr.concat([paper, other], "run"),
        xr.concat([paper, other], "p_r"),
        xr.concat([paper] * 30, "run"),
        xr.concat([paper, dsr.sweep(**PAPER, p=0.55)], "p"),
    ):
        result = dsr.compare(ds)
        assert result.consistent and result.mfpt_z.dims == ds.mfpt.dims
        assert not dsr.compare(ds.assign(mfpt=1.03 * ds.mfpt.variable)).consistent


@pytest.mark.parametrize("name", ["fpt_std", "cv", "cost_std"])
@pytest.mark.parametrize("factor", [0.97, 1.03])
def test_a_bias_in_every_standard_deviation_is_caught(paper, name, factor):
    assert not dsr.compare(paper.assign({name: paper[name] * factor})).consistent


def test_samples_that_never_vary_raise_no_false_alarm():
    for seed in range(20):
        result = dsr.compare(dsr.sweep(p=1, p_r=[1e-5, 1e-4, 1e-3], N_r=1, x_T=5, seed=seed))
        assert result.consistent and not np.isinf(result.to_dataarray()).any()


def test_an_exact_result_is_refused():
    with pytest.raises(ValueError, match="comes from solve"):
        dsr.compare(dsr.solve(p_r=0.1, N_r=1, x_T=1))


def test_five_percent_in_the_standard_deviations_of_a_small_grid_is_caught():
    assert alarms(SMALL_GRIDS[6], range(2), fpt_std=1.05) == 2


def test_rounding_in_a_constant_is_no_variation():
    ds = dsr.sweep(p=1, p_r=1, N_r=3, x_T=1, x_0=-25, return_time=0.3, beta=0.7, n=4000)
    assert dsr.compare(ds.assign(fpt_std=ds.fpt_std + 1e-13)).consistent


def test_a_cost_with_two_equally_likely_values_raises_no_false_alarm():
    ds = dsr.sweep(p=1, x_0=-5, x_T=1, N_r=3, p_r=1 - 0.5 ** (1 / 4), beta=0)
    mean = 0.5 + 3.5 * 0.005
    std = (mean * (1 - mean) * 10_000 / 9_999) ** 0.5
    unlucky = ds.assign(cost_mean=0 * ds.cost_mean + mean, cost_std=0 * ds.cost_std + std)
    assert dsr.compare(unlucky).consistent


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD_SWEEPS)
def test_hard_sweeps_raise_no_false_alarm(name):
    assert alarms(HARD_SWEEPS[name], range(5)) == 0


@not_ok_expected
def test_rounding_in_a_fixed_time_is_no_disagreement():
    model = dict(protocol=leftward, p=1, p_r=1, N_r=3, x_T=3, x_0=-25, return_time=0.3)
    assert dsr.compare(dsr.sweep(**model, n=4000)).consistent


def test_the_fraction_that_hits_is_compared():
    ds = dsr.sweep(p_r=[0.1, 0.3], N_r=2, x_T=3, lower=-3, boundary="absorbing", n=10**6)
    assert dsr.compare(ds).consistent
    assert not dsr.compare(ds.assign(hit_probability=1.01 * ds.hit_probability)).consistent
