"""Results of a process are compared, tabulated and ranked as the walker's are."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import dsr_dask as dsr
from dsr_dask._model.processes import real_space_grid
from dsr_dask._results.recorded_distribution import distribution_named
from tests.own_steps import langevin

BROWNIAN = dict(process="brownian", diffusion=1)
LANGEVIN = dict(process=langevin, dt=0.02, x_T=1, parameters={"k": 1})


def harmonic(x, k):
    return -k * x


@pytest.fixture(scope="module")
def trapped():
    return dsr.solve(**BROWNIAN, rate=[0.1, 1, 10], x_T=1, force=harmonic, parameters={"k": [1, 2]})


@pytest.mark.parametrize(
    "resets", [dict(rate=[1, 3]), dict(period=[0.3, 1]), dict(waiting_time=stats.gamma(2, 0, 0.3))]
)
def test_compare_needs_only_the_store(resets, store):
    dsr.sweep(**BROWNIAN, **resets, x_T=1, beta=0, n=3000, store=store)
    real_space_grid._recent.clear()
    assert dsr.compare(store).consistent
    ds = dsr.load(store).squeeze("x_T")
    assert not dsr.compare(ds.assign(mfpt=1.2 * ds.mfpt)).consistent


@pytest.mark.parametrize(
    "label", ["describe(1)", "gamma(print(1))", "Uniform, median 1", "gamma()"]
)
def test_only_the_name_of_a_distribution_is_read_back(label):
    assert distribution_named(label) is None


def test_compare_refuses_what_has_no_solver():
    ds = dsr.sweep(**LANGEVIN, rate=1, beta=0)
    real_space_grid._recent.clear()
    with pytest.raises(ValueError, match="no exact solver"):
        dsr.compare(ds)


def test_a_step_that_is_never_reset_has_no_doubtful_mean():
    ds = dsr.sweep(**LANGEVIN, rate=0)
    assert not ds.mfpt_doubtful.any() and not ds.cost_mean_doubtful.any()
    assert not ds.cost_mean.any()


def test_each_value_of_a_parameter_has_its_own_front(trapped):
    front = dsr.pareto(trapped, beta=0).squeeze().transpose("k", "rate")
    assert front.values.tolist() == [[True, True, False]] * 2
    with pytest.raises(ValueError, match="rate as a dimension"):
        dsr.pareto(trapped.stack(cell=["rate", "k"]))


def test_the_tuned_axis_runs_fastest_in_a_table(trapped):
    assert dsr.table(trapped).index.names == ["k", "x_T", "rate"]
    assert dsr.table(trapped, "mfpt", k=1, rate=1)["MFPT"].item().startswith("1.7")


def test_a_table_keeps_real_walls_and_takes_none_for_no_period():
    ds = dsr.solve(**BROWNIAN, rate=1, x_T=1, lower=[-0.25, -1e-9, None])
    assert dsr.table(ds).index.levels[0].tolist() == ["none", "-0.25", "-1e-09"]
    ds = dsr.solve(**BROWNIAN, period=[1, None], x_T=2, drift=1)
    assert dsr.table(ds, period=None)["MFPT"].item() == "2"
    assert r"$\tau$" in dsr.table(ds).to_latex()


def test_a_result_without_dimensions_has_one_row():
    ds = dsr.solve(**BROWNIAN, waiting_time=stats.expon(), x_T=1).squeeze("x_T")
    assert dsr.table(ds)["MFPT"].tolist() == ["1.718282"]
    assert dsr.pareto(ds).item()


def test_the_best_threshold_may_be_real_and_must_exist():
    best = xr.Dataset({"objective": ("N_r", [3.0, 2.0, 4.0])}, {"N_r": [0, 0.25, 0.5]})
    assert dsr.best_threshold(best).best_N_r == 0.25
    with pytest.raises(ValueError, match="no N_r"):
        dsr.best_threshold(best.isel(N_r=0, drop=True))


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        (dict(rate=0, x_T=1), "change rate"),
        (dict(period=np.inf, x_T=1), "change period"),
        (dict(rate=100, x_T=1000), "make resets rarer"),
    ],
)
def test_advice_names_the_keywords_of_the_process(keywords, words):
    with pytest.warns(dsr.DsrWarning, match=words) as caught:
        dsr.solve(**BROWNIAN, **keywords)
    assert "p_r" not in str(caught[0].message)
