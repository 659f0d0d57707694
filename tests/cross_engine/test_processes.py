"""Hold Brownian motion and the user's own step to the walker, to closed forms and to identities."""

import numpy as np
import pytest

import dsr_dask as dsr
from dsr_dask.closed_form import brownian_mfpt
from tests.helpers import assert_within_error
from tests.own_functions import MOMENTS, model_id
from tests.own_steps import walk

BROWNIAN = dict(process="brownian", diffusion=1, x_T=1)
# The CV is near 1, so the MFPT has a standard error of about 0.1%.
SEARCHES = 1_000_000
slow = pytest.mark.slow


def assert_unbiased(simulated, expected):
    """The values agree within 4 standard errors, which are too small to hide a bias of 1%."""
    for name, values in expected.items():
        assert_within_error(simulated, values, name, errors=4)
    assert (6 * simulated.mfpt_se < 0.01 * simulated.mfpt).all()


def moments_of(ds):
    return {name: ds[name].values for name in MOMENTS}


@pytest.mark.parametrize(
    "model",
    [
        dict(protocol="dynamic", N_r=2),
        pytest.param(dict(protocol="periodic", N_r=2), marks=slow),
        pytest.param(dict(protocol="window", N_r=2), marks=slow),
        pytest.param(dict(protocol="sharp", N_r=6), marks=slow),
        pytest.param(dict(N_r=3, x_T=5, p_r=0.2), marks=slow),
        pytest.param(dict(N_r=1, x_0=-2, reset_time=1.5, return_time=0.5), marks=slow),
    ],
    ids=model_id,
)
def test_the_papers_walker_as_a_step(model):
    model = dict(p_r=0.4, x_T=2) | model
    assert_unbiased(dsr.sweep(process=walk, **model, n=SEARCHES), moments_of(dsr.solve(**model)))


def on_a_lattice(sites, rate, drift=0, x_0=0, lower=None, return_time=0, N_r=None, **others):
    """Return the moments of a walker with D = 1 and that many sites up to the target at 1."""
    jump_rate = 2 * sites**2
    if lower is not None:
        others["lower"] = round(lower * sites)
    ds = dsr.solve(
        clock="continuous",
        rate=rate / jump_rate,
        p=(1 + drift / (2 * sites)) / 2,
        x_T=sites,
        x_0=round(x_0 * sites),
        return_time=return_time * jump_rate / sites,
        N_r=round(N_r * sites) if N_r else 1,
        **others,
    ).squeeze()
    units = [jump_rate, jump_rate, *[sites**ds.beta.values] * 2]
    return {name: ds[name].values / unit for name, unit in zip(MOMENTS, units, strict=True)}


def lattice_limit(**model):
    """Extrapolate to a spacing of 0 by Richardson's method, which removes two orders of error."""
    coarse, middle, fine = (on_a_lattice(sites, **model) for sites in (20, 40, 80))
    return {name: (coarse[name] - 6 * middle[name] + 8 * fine[name]) / 3 for name in MOMENTS}


ON_BOTH = [
    dict(rate=2.5),
    dict(rate=1, drift=-0.5, x_0=0.5),
    dict(rate=2, return_time=0.5),
    dict(rate=0.7, lower=-0.5),
    dict(rate=3, lower=-1.5, boundary="absorbing"),
    dict(rate=4, protocol="window", N_r=0.5),
]


@pytest.mark.parametrize("model", ON_BOTH, ids=model_id)
def test_the_solver_is_the_limit_of_a_fine_lattice(model):
    exact = dsr.solve(**BROWNIAN, **model).squeeze()
    for name, values in lattice_limit(**model).items():
        np.testing.assert_allclose(exact[name], values, 2e-4, err_msg=name)


@pytest.mark.parametrize(
    "model", [ON_BOTH[1], *(pytest.param(one, marks=slow) for one in ON_BOTH[2:])], ids=model_id
)
def test_the_simulation_is_the_limit_of_a_fine_lattice(model):
    assert_unbiased(dsr.sweep(**BROWNIAN, **model, n=SEARCHES), lattice_limit(**model))


def test_the_solver_meets_the_closed_form():
    grid = dict(rate=[1e-6, 0.3, 40], x_T=[-2, 0.75], drift=[-1, 0, 3], radius=[0, 0.5])
    exact = dsr.solve(process="brownian", diffusion=0.7, beta=0, **grid).mfpt
    points = {name: exact[name].broadcast_like(exact).values for name in grid}
    np.testing.assert_allclose(exact, brownian_mfpt(D=0.7, **points), 1e-8)


@pytest.mark.parametrize(
    "model",
    [
        dict(rate=2.5),
        dict(rate=1, drift=1, radius=0.25),
        pytest.param(dict(rate=2, d=2, radius=0.5), marks=slow),
        pytest.param(dict(rate=2, d=2, radius=0.05), marks=slow),
        pytest.param(dict(rate=2, d=3, radius=0.5), marks=slow),
        pytest.param(dict(rate=5, d=5, radius=0.6), marks=slow),
    ],
    ids=model_id,
)
def test_the_simulation_meets_the_closed_form(model):
    mfpt = brownian_mfpt(D=1, x_T=1, **model)
    simulated = dsr.sweep(**BROWNIAN, **model, beta=0, n=SEARCHES)
    assert_unbiased(simulated, {"mfpt": mfpt, "cost_mean": model["rate"] * mfpt})


@pytest.mark.parametrize(
    "resets",
    [dict(rate=3), dict(period=0.8), dict(rate=3, protocol="window", N_r=0.4)],
    ids=model_id,
)
def test_the_squared_distances_of_resets_follow_from_the_time(resets):
    """Between resets x² grows by 2 D in unit time, so <C_2> = 2 D MFPT - x_T²."""
    model = dict(process="brownian", diffusion=0.6, x_T=-0.9, beta=2, **resets)
    exact = dsr.solve(**model)
    assert exact.cost_mean.item() == pytest.approx(1.2 * exact.mfpt.item() - 0.81, 1e-8)
    searches = dsr.sample(**model, n=SEARCHES)
    excess = searches.cost.values.ravel() - (1.2 * searches.fpt.values - 0.81)
    error = excess.std() / np.sqrt(SEARCHES)
    assert abs(excess.mean()) < 4 * error < 0.01 * exact.cost_mean.item()


@pytest.mark.parametrize(
    "model", [{}, dict(drift=-1), dict(drift=1.5), dict(lower=-4)], ids=model_id
)
def test_the_cv_is_one_at_the_best_rate(model):
    best = dsr.optimize(**BROWNIAN, **model, method="exact")
    assert not best.at_edge.item()
    there = dsr.solve(**BROWNIAN, **model, rate=best.rate_opt.item())
    assert there.cv.item() == pytest.approx(1, 1e-5)


@pytest.mark.parametrize("peclet", [0.5, 0.98, 1.02, 2])
def test_resets_help_only_below_a_peclet_number_of_one(peclet):
    model = BROWNIAN | {"drift": 2 * peclet}
    assert dsr.solve(**model, rate=0).cv.item() == pytest.approx(peclet**-0.5)
    assert (dsr.optimize(**model, method="exact").rate_opt.item() > 0) == (peclet < 1)
