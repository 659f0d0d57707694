"""Both optimizers find the lowest of several dips, or say that they could not."""

import numpy as np
import pytest

import dsr_dask as dsr
from dsr_dask._model.quantities import named
from dsr_dask._optimum import exact, exact_job
from dsr_dask._optimum.reweighting import on_worker, scan, screen
from dsr_dask._optimum.reweighting.search import Refinement
from dsr_dask._simulation.renewal.walker_simulator import OverBudget
from dsr_dask._simulation.single_steps.excursion_sums import tally_excursions
from tests.helpers import assert_same_bits

WALLS = dict(N_r=1, lower=-7, upper=14, p=0.42, x_T=2, x_0=3, clock="continuous")
# The search from p_r = 0.5 leads to p_r = 1.
LEADS_TO_ONE = dict(N_r=3, p=0.35, x_T=1, x_0=3, lower=-6, upper=17)
ONE_DIP = dict(N_r=2, x_T=3, rtol=0.1)
LONG_WAY_BACK = dict(protocol="sharp", N_r=120, p=0.1, x_T=35, x_0=36, lower=-5)


@pytest.fixture(params=["solver", "no solver"])
def either_scan(request, monkeypatch):
    if request.param == "no solver":
        monkeypatch.setattr(screen, "unsolvable", lambda walker: "it is turned off")


def two_dips(lowest):
    """Return a stand-in for the solver whose curve has a second dip, at p_r = 1e-5."""
    solve_block = exact.solve_block

    def with_a_second_dip(cells, p_r, *args):
        solution = solve_block(cells, p_r, *args)
        with np.errstate(divide="ignore"):
            dip = lowest * (1 + np.log(p_r / 1e-5) ** 2)
        time = named(solution.mean[:, 0]).time
        time[:] = np.minimum(time, dip)
        return solution

    return with_a_second_dip


@pytest.mark.parametrize(
    ("model", "mfpt"),
    [
        (WALLS, 6.12006),
        (WALLS | dict(cost_weight=0.01), 6.12006),
        (WALLS | dict(max_cost=50), 6.12006),
        (LEADS_TO_ONE, 6.66619),
    ],
)
def test_never_resetting_beats_the_dip_that_the_rounds_lead_to(either_scan, model, mfpt):
    best = dsr.optimize(**model, rtol=0.05)
    assert best.status == "ok" and best.p_r_opt == 0 and best.p_r_high < 0.01
    assert abs(best.mfpt - mfpt) < 4 * best.mfpt_se
    assert dsr.optimize(**model, method="exact").mfpt.item() == pytest.approx(mfpt, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_a_rare_reset_with_a_long_way_back_is_not_flat(method):
    best = dsr.optimize(**LONG_WAY_BACK, cost=lambda d, b: float(d > 1000), method=method)
    assert best.status == "ok" and best.p_r_opt == 0
    assert best.mfpt.item() == pytest.approx(1.25, rel=0.03)


def test_a_search_that_was_right_keeps_its_numbers(either_scan, monkeypatch):
    best = dsr.optimize(**ONE_DIP)
    monkeypatch.setattr(Refinement, "misses_the_optimum", lambda *_: False)
    assert_same_bits(best, dsr.optimize(**ONE_DIP))


def test_a_top_up_of_a_corrected_search_equals_a_clean_run(either_scan, store):
    dsr.optimize(**WALLS, rtol=0.1, store=store)
    assert_same_bits(dsr.optimize(**WALLS, store=store), dsr.optimize(**WALLS))


def test_a_stored_local_optimum_is_corrected(monkeypatch, store):
    """A record that was never scanned has zeros in the scan's fields."""
    with monkeypatch.context() as patch:
        patch.setattr(Refinement, "misses_the_optimum", lambda *_: False)
        patch.setattr(on_worker, "ANY_BUDGET", 0)
        wrong = dsr.optimize(**WALLS, store=store)
    assert wrong.p_r_opt.item() == pytest.approx(0.23, abs=0.005)
    assert_same_bits(dsr.optimize(**WALLS, store=store), dsr.optimize(**WALLS))
    assert dsr.load(store).p_r_opt == 0


def test_a_stored_exact_optimum_is_checked_again(monkeypatch, store):
    call = dict(N_r=1, x_T=20, method="exact")
    with monkeypatch.context() as patch:
        patch.setattr(exact_job, "ANY_BUDGET", 0)
        patch.setattr(exact, "solve_block", two_dips(1))
        assert dsr.optimize(**call, store=store).p_r_opt < 1e-4
    assert_same_bits(dsr.optimize(**call, store=store), dsr.optimize(**call))


def test_the_exact_scan_goes_down_until_a_bound_rules_out_the_rest(monkeypatch):
    monkeypatch.setattr(exact, "solve_block", two_dips(1000))
    best = dsr.optimize(N_r=1, x_T=20, method="exact")
    assert best.p_r_opt.item() == pytest.approx(1e-5, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "p_r"),
    [
        (dict(N_r=1, x_T=6, d=3), 0.0206003),
        (dict(N_r=2, x_T=5, cost_weight=1e4, cost_beta=2, clock="continuous"), 0.08794),
    ],
)
def test_a_bound_beyond_the_solvers_reach_does_not_cost_the_optimum(model, p_r):
    best = dsr.optimize(**model, method="exact")
    assert best.status == "ok" and best.p_r_opt.item() == pytest.approx(p_r, rel=1e-5)


def test_the_exact_scan_finds_a_dip_at_the_cost_limit_between_its_points(monkeypatch):
    solve_block = exact.solve_block

    def falling_after_a_hump(cells, p_r, *args):
        solution = solve_block(cells, p_r, *args)
        time, cost, _ = named(solution.mean[:, 0])
        time[:] = np.interp(p_r, [0, 0.1, 0.3, 1], [10, 10.1, 6, 6])
        cost[:] = p_r[:, None]
        return solution

    monkeypatch.setattr(exact, "solve_block", falling_after_a_hump)
    best = dsr.optimize(N_r=1, x_T=2, p=0.7, max_cost=0.15, method="exact")
    assert best.p_r_opt.item() == pytest.approx(0.15, rel=1e-6)


def test_a_search_that_starts_again_finds_an_interior_optimum(either_scan, monkeypatch):
    monkeypatch.setattr(Refinement, "misses_the_optimum", lambda it, _: not it._record["confined"])
    best = dsr.optimize(N_r=3, x_T=5, rtol=0.05)
    assert best.status == "ok" and best.round_p_r.values.flat[0] < 0.5
    assert best.p_r_opt.item() == pytest.approx(0.120058, rel=0.08)


def test_what_cannot_be_ruled_out_stays_in_the_interval(monkeypatch, store):
    call = dict(N_r=1, x_T=1.0, jumps="gaussian", rtol=0.1, store=store)

    def cannot_follow_rare_resets(walker, *args):
        if walker.p_r < 0.2:
            raise OverBudget
        return tally_excursions(walker, *args)

    with monkeypatch.context() as patch:
        patch.setattr(scan, "tally_excursions", cannot_follow_rare_resets)
        with pytest.warns(dsr.DsrWarning, match="could not be ruled out"):
            unsure = dsr.optimize(**call, max_steps=10**7)
    assert unsure.status == "partial" and unsure.p_r_low == 0
    sure = dsr.optimize(**call)
    assert sure.status == "ok" and sure.p_r_opt == unsure.p_r_opt and sure.p_r_low > 0.1


def test_continuous_jumps_compare_never_resetting():
    best = dsr.optimize(N_r=1, jumps="gaussian", x_T=2.0, p=0.7, rtol=0.1)
    assert best.status == "ok" and best.p_r_opt == 0


@pytest.mark.parametrize("function", [dsr.optimize, dsr.sweep])
def test_a_jump_past_the_float_range_is_not_blamed_on_a_rule(function):
    more = dict(p_r=0.3, n=10**5) if function is dsr.sweep else {}
    with pytest.warns(dsr.DsrWarning, match="too long for floating-point numbers") as caught:
        function(jumps="stable", mu=0.005, N_r=1, x_T=1.0, **more)
    assert "rule" not in str(caught[0].message)


def test_sample_names_a_jump_past_the_float_range():
    with pytest.raises((ValueError, RuntimeError), match="raise mu"):
        dsr.sample(jumps="stable", mu=0.005, N_r=1, x_T=1.0, p_r=0.3, n=10**4)
