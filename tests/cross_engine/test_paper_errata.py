"""Each row of docs/paper-errata.md, by both engines."""

import numpy as np
import pytest

import dsr_dask as dsr
from dsr_dask import closed_form
from dsr_dask._paper import as_printed
from tests.helpers import assert_within_error


@pytest.fixture(params=["exact", "simulate"])
def method(request):
    return request.param


@pytest.fixture
def engine(method):
    return dsr.solve if method == "exact" else lambda **grid: dsr.sweep(**grid, rtol=0.001)


def near(value, method):
    return pytest.approx(value, rel=1e-4 if method == "exact" else 0.007)


def test_the_variance_formula_lacks_a_factor_two(engine, method):
    assert as_printed.variance(0.1, 5, 0.5) == pytest.approx(-252.03, abs=0.005)
    assert closed_form.fpt_variance(p_r=0.1, x_T=5) == pytest.approx(8120.457, abs=0.0005)
    assert engine(p_r=0.1, N_r=1, x_T=5).fpt_std.item() ** 2 == near(8120.457, method)


def test_the_cost_formula_charges_the_wrong_position(engine, method):
    assert as_printed.cost_mean(0.5, 5, 0.5, 1) == pytest.approx(413)
    assert engine(p_r=0.5, N_r=1, x_T=5, beta=1).cost_mean.item() == near(831, method)


def test_the_free_propagator_holds_only_on_the_right(method):
    law = dsr.stationary(p_r=0.5, N_r=1, p=0.7, method=method, n=4 * 10**6, t=40).probability
    assert law.sel(x=1).item() == near(as_printed.stationary(0.5, 1, 0.7), method)
    assert law.sel(x=-1).item() == near(0.089349, method)
    assert as_printed.stationary(0.5, -1, 0.7) == pytest.approx(0.2085, abs=1e-4)


def test_the_transition_table_omits_a_reset(engine, method):
    ds = engine(p_r=0.2, N_r=1, x_T=5, protocol=["dynamic", as_printed.transition_table])
    assert ds.mfpt.values.ravel().tolist() == near([155, 118.764], method)


@pytest.mark.parametrize(("x_T", "best"), [(5, 6), (6, 6), (8, 7), (10, 7), (12, 8), (15, 8)])
def test_the_best_threshold_under_certain_resets(engine, x_T, best):
    assert (
        engine(p_r=1, N_r=[best - 1, best, best + 1], x_T=x_T, beta=0).mfpt.idxmin("N_r").item()
        == best
    )


@pytest.mark.parametrize(("N_r", "x_T", "p_r"), [(3, 2, 0.8289), (4, 3, 0.8672)])
def test_the_optimum_is_not_always_at_one(method, N_r, x_T, p_r):
    best = dsr.optimize(N_r=N_r, x_T=x_T, method=method, rtol=0.005)
    assert best.p_r_opt.item() == near(p_r, method)
    assert best.p_r_high.item() < 0.9 and not best.at_edge.item()


def test_traditional_resetting_loses_for_near_targets(method):
    best = dsr.optimize(N_r=[1, 2, 3, 4], x_T=[1, 2], method=method, rtol=0.005)
    assert dsr.best_threshold(best).best_N_r.values.tolist() == [2, 3]
    at_one = best.sel(x_T=1, N_r=[1, 2])
    if method == "exact":
        np.testing.assert_allclose(at_one.mfpt, [4.828, 4], atol=5e-4)
    else:
        assert_within_error(at_one, [4.828427, 4], "mfpt")


def test_resets_per_step_depend_on_the_target(engine):
    ds = engine(p_r=0.5, N_r=4, x_T=[5, 8], beta=0).squeeze()
    np.testing.assert_allclose(ds.cost_mean / ds.mfpt, [0.0411, 0.0429], atol=1e-4)
