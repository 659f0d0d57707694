"""The distributions of the first-passage time and the position, exact and simulated."""

import re

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import dsr_dask as dsr
from dsr_dask import closed_form
from dsr_dask._exact.distributions.relaxation import plan_stops
from dsr_dask._model.processes.registry import grid_of
from dsr_dask._model.stopping_times import WALKERS_PER_BATCH, Phases
from tests.helpers import REFERENCE, assert_within_error, cell_id, cell_of, protocols


@pytest.mark.parametrize("entry", REFERENCE["distributions"], ids=cell_id)
def test_reference_distributions(entry):
    cell = cell_of(entry)
    np.testing.assert_allclose(
        dsr.first_passage(**cell, t_max=15).pmf, entry["pmf_from_0_to_15"], 1e-9
    )
    del cell["x_T"]
    expected = entry["stationary_from_minus_4_to_4"]
    np.testing.assert_allclose(
        dsr.stationary(**cell, x_max=4).probability.squeeze(), expected, 1e-9
    )
    simulated = dsr.stationary(**cell, x_max=4, method="simulate", n=10**6, t=100)
    assert_within_error(simulated, expected, "probability")


@given(protocols, st.floats(0.4, 0.6), st.floats(0.1, 0.4), st.integers(1, 3), st.integers(-2, 2))
def test_the_distribution_of_the_time_has_the_solvers_moments(protocol, p, p_r, N_r, x_T):
    cell = dict(protocol=protocol, p=p, p_r=p_r, N_r=N_r, x_T=x_T)
    result, exact = dsr.first_passage(**cell, t_max=3000), dsr.solve(**cell)
    np.testing.assert_allclose(result.pmf.cumsum() + result.survival, 1, 1e-12)
    assert result.survival.sum() == pytest.approx(exact.mfpt.item(), rel=1e-9)
    assert (result.pmf * (result.t - exact.mfpt.item()) ** 2).sum() == pytest.approx(
        exact.fpt_std.item() ** 2, rel=1e-9
    )


def test_a_tiny_survival_keeps_its_digits():
    result = dsr.first_passage(p_r=0.5, N_r=1, x_T=1, p=1, t_max=600)
    np.testing.assert_allclose(result.survival, 0.5**result.t, 1e-12)


def test_a_target_too_far_to_reach_in_time():
    assert dsr.first_passage(p_r=0.1, N_r=2, x_T=10**6, t_max=50).pmf.sum() == 0


@given(st.floats(0, 1), st.floats(0.002, 1))
def test_the_stationary_distribution_against_the_closed_form(p, p_r):
    result = dsr.stationary(p=p, p_r=p_r, N_r=1).probability.squeeze()
    assert result.sum() == pytest.approx(1, abs=1e-11)
    near = result.sel(x=slice(-5, 5))
    np.testing.assert_allclose(
        near, closed_form.stationary(p=p, p_r=p_r, x=near.x.values), 1e-10, 1e-290
    )


def test_a_periodic_chain_is_sampled_at_every_phase():
    cell = dict(protocol="window", p_r=1, N_r=2, x_max=1)
    assert dsr.stationary(**cell).probability.values.ravel().tolist() == [0.25, 0.5, 0.25]
    assert_within_error(
        dsr.stationary(**cell, method="simulate", t=60), [0.25, 0.5, 0.25], "probability"
    )


@pytest.mark.parametrize("method", ["exact", "simulate"])
def test_a_missing_stationary_distribution_is_reported(method):
    few = dict(N_r=2, method=method, n=1000)
    with pytest.raises(ValueError, match="no stationary distribution"):
        dsr.stationary(p_r=0, **few)
    with pytest.warns(dsr.DsrWarning, match="1 none"):
        ds = dsr.stationary(p_r=[0, 0.5], **few)
    assert ds.probability.sel(p_r=0).isnull().all()


def timer(steps, jump, x, N_r):
    steps = min(steps + 1, N_r)
    return steps, steps == N_r


def timer_of(length):
    return lambda steps, jump, x, N_r: timer(steps, jump, x, length)


def timer_law(N_r, p_r, x):
    """A fair walk's distribution at each age, weighted by the probability to reach that age."""
    result, total = (x == 0).astype(float), 0
    for age in range(N_r + 60):
        total = total + result * (1 - p_r) ** max(age - N_r + 1, 0)
        result = (np.roll(result, 1) + np.roll(result, -1)) / 2
    return total / total.sum()


def assert_counts_fit(simulated, expected, n):
    """By the exact distribution's standard errors, which hold for empty sites too."""
    assert simulated.status.item() == "ok"
    found, expected = n * simulated.probability.values.ravel(), n * np.ravel(expected)
    z = (found - expected) / np.sqrt(expected * (1 - expected / n) + 1)
    sites = np.count_nonzero(expected > 1)
    assert np.abs(z).max() < 4.5
    assert (z**2).sum() < sites + 5 * np.sqrt(2 * sites)


@pytest.mark.parametrize(
    "cell",
    [
        dict(protocol="window", N_r=4, p_r=0.999),
        dict(protocol="window", N_r=100, p_r=1, p=0.9),
        dict(protocol=timer, N_r=50, p_r=0.5),
        dict(protocol="dynamic", N_r=7, p_r=0.99, p=1),
        # Few walkers are never reset, but they all stand on one site.
        dict(protocol="dynamic", N_r=1, p_r=0.007, p=1),
    ],
)
def test_walkers_do_not_keep_the_phase_of_their_start(cell):
    simulated = dsr.stationary(**cell, method="simulate", n=50_000, x_max=1100)
    assert_counts_fit(simulated, dsr.stationary(**cell, x_max=1100).probability, 50_000)


@pytest.mark.parametrize(("N_r", "p_r"), [(300, 0.5), (512, 1), (3000, 1)])
def test_a_timer_too_long_for_the_solver(N_r, p_r):
    ds = dsr.stationary(
        protocol=timer_of(N_r), N_r=1, p_r=p_r, method="simulate", n=20_000, x_max=300
    )
    assert_counts_fit(ds, timer_law(N_r, p_r, ds.x.values), 20_000)


def test_few_walkers_do_not_all_stop_at_even_times_of_a_long_period():
    ds = dsr.stationary(protocol=timer, N_r=400, p_r=1, method="simulate", n=200)
    assert ds.status.item() == "ok"
    assert ds.probability.where(ds.x % 2 == 0).sum() == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize(
    ("cell", "n"),
    [
        (dict(p_r=1e-4, N_r=2), 1000),
        (dict(protocol="window", p_r=0.5, N_r=40), 5000),
        (dict(protocol="window", p_r=1, N_r=800, p=0.9), 5000),
    ],
)
def test_the_t_that_the_warning_names_is_enough(cell, n):
    with pytest.warns(dsr.DsrWarning, match="1 partial.*raise t to") as caught:
        dsr.stationary(**cell, method="simulate", n=n, t=300)
    t = int(re.search(r"raise t to (\d+)", str(caught[0].message))[1])
    simulated = dsr.stationary(**cell, method="simulate", n=n, t=t, x_max=1000)
    assert_counts_fit(simulated, dsr.stationary(**cell, x_max=1000).probability, n)


def test_resets_too_rare_to_judge_are_reported():
    with pytest.warns(dsr.DsrWarning, match="1 partial.*too rare to tell"):
        dsr.stationary(p_r=1e-300, N_r=1, method="simulate", n=10)


def test_a_rare_long_excursion_is_not_overlooked():
    """No walker is trapped in so short a run, yet most are in the long run."""

    def trap(run, jump, x, N_r):
        if run < 0:  # Only 40 jumps to the left in a row lead out.
            return (max(run - 1, -41) if jump < 0 else -1), run == -41
        run = run + 1 if jump > 0 else 0
        return (-1 if run == 25 else run), jump < 0

    with pytest.warns(dsr.DsrWarning, match="1 partial"):
        dsr.stationary(protocol=trap, p_r=0.5, N_r=1, method="simulate", n=100)


@pytest.mark.parametrize(
    ("protocol", "p_r", "N_r", "n", "t"),
    [
        *(("dynamic", 0.5, N_r, 10**6, 1000) for N_r in range(1, 7)),
        ("dynamic", 0.008, 1, 10**6, 1000),
        ("dynamic", 1e-4, 2, 1000, 10**5),
        ("periodic", 1, 3, 10**6, 1000),
        ("window", 1, 4, 10**6, 1000),
        ("window", 0.5, 15, 10**6, 1000),
        ("window", 0.5, 60, 10**4, 10**5),
    ],
)
def test_walkers_that_are_stationary_at_t_stop_there(protocol, p_r, N_r, n, t):
    plan = plan_stops(grid_of(dict(protocol=protocol, p_r=p_r, N_r=N_r)).process(0), n, t)
    assert plan.stationary and isinstance(plan.stops, Phases)


@pytest.mark.parametrize(
    ("cell", "counts"),
    [
        (dict(p_r=0.5, N_r=3), [515, 886, 1289, 851, 495]),
        (dict(protocol=timer, p_r=1, N_r=7), [529, 839, 1575, 850, 526]),
    ],
)
def test_the_released_counts_are_kept(cell, counts):
    ds = dsr.stationary(**cell, method="simulate", n=5000, x_max=2)
    assert ds.probability.values.ravel().tolist() == [count / 5000 for count in counts]


@given(st.integers(1, 9000), st.integers(1, 5000))
def test_the_judged_fractions_of_the_phases_are_the_simulated_ones(n, period):
    stops, starts = Phases(1, period), range(0, n, WALKERS_PER_BATCH)
    delays = [stops.delays(k, min(WALKERS_PER_BATCH, n - s), None) for k, s in enumerate(starts)]
    np.testing.assert_array_equal(
        stops.fractions(n), np.bincount(np.concatenate(delays), minlength=period) / n
    )


@pytest.mark.parametrize(
    ("function", "more"),
    [(dsr.sample, {"x_T": 3}), (dsr.first_passage, {"x_T": 3, "t_max": 9}), (dsr.stationary, {})],
)
def test_results_made_in_one_go_are_stored_once(function, more, store):
    ds = function(p_r=0.2, N_r=2, **more, store=store)
    xr.testing.assert_identical(xr.open_zarr(store).load(), ds)
    xr.testing.assert_identical(dsr.load(store), ds)
    with pytest.raises(dsr.StoreError, match="exists"):
        function(p_r=0.3, N_r=2, **more, store=store)
    with pytest.raises(dsr.StoreError, match="function"):
        dsr.sweep(p_r=0.2, N_r=2, x_T=3, store=store)
