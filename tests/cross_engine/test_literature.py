"""Run the tables of docs/literature.md, and hold its conversions to the other conventions."""

import re
from math import cosh, e, erf, exp, inf, sinh, sqrt

import numpy as np
import pytest
from scipy import integrate, optimize, special

import dsr_dask as dsr
from tests.helpers import ROOT
from tests.manual import examples

PAGE = ROOT / "docs/literature.md"
LINES = [line for line in PAGE.read_text().splitlines() if line.startswith("| ") and "`" in line]
ROWS = [re.match(r"\| (.*?) \| `(.*?)` \| (.*?) \|", line).groups() for line in LINES]


@pytest.fixture(scope="module")
def namespace():
    names = {}
    for example in examples(PAGE):
        exec(example["code"], names)
    return names


@pytest.mark.parametrize(("what", "call", "value"), ROWS, ids=[row[0] for row in ROWS])
def test_a_call_gives_its_value(what, call, value, namespace):
    found = np.asarray(eval(call, namespace)).item()
    if value.startswith("≈"):
        assert found == pytest.approx(float(value[1:]), rel=0.01)
    else:
        decimals = len(value.partition(".")[2]) or 7
        assert found == pytest.approx(float(value), abs=0.51 * 10.0**-decimals)


def survival(t):
    return erf(1 / sqrt(4 * t))


def under_a_period(period):
    return integrate.quad(survival, 0, period)[0] / (1 - survival(period))


def under_a_drift(rate, drift):
    return (exp((sqrt(drift**2 + 4 * rate) - drift) / 2) - 1) / rate


def best(mfpt, *arguments):
    options = {"xatol": 1e-9}
    return optimize.minimize_scalar(mfpt, bounds=(0.01, 9), args=arguments, options=options).x


def test_the_values_are_those_of_the_formulas_beside_them():
    both_survive = integrate.quad(lambda t: exp(-t) * survival(t) ** 2, 0, inf)[0]
    formulas = {
        "Poissonian resetting": e - 1,
        "the best rate": optimize.brentq(lambda z: z - 2 * (1 - exp(-z)), 1, 2) ** 2,
        "sharp restart": under_a_period(0.5),
        "the best period": best(under_a_period),
        "a drift v": under_a_drift(1, 1),
        "the best rate below": best(under_a_drift, 1.9),
        # The Hermite function of order -1 is a multiple of erfcx.
        "a trap": 1 / special.erfcx(sqrt(0.5)) - 1,
        "an interval": cosh(2) / cosh(1) - 1,
        "a refractory period": (e - 1) * 1.5,
        "a return at the speed": e - 1 + (2 * sinh(1) - 1) / 2,
        "a disc": (special.k0(sqrt(0.5)) / special.k0(sqrt(2)) - 1) / 2,
        "a sphere": (2 * exp(sqrt(0.5)) - 1) / 2,
        "run and tumble": 2 * exp(sqrt(3)) / (3 - sqrt(3)) - 1,
        "two walkers": both_survive / (1 - both_survive),
        "partial absorption": e - 1 + e,
    }
    for start, expected in formulas.items():
        value = next(value for what, _, value in ROWS if what.startswith(start)).lstrip("≈ ")
        assert value == f"{expected:.{len(value.partition('.')[2])}f}", start


def by_master_equation(hop, reset, x_T, x_r=0, x_0=0, rest=0):
    """Mean time, resets and distance of the resets, with a rate to each side and one of resets.

    Every site can be reset, the reset site too. If the rates add up to 1, these are also the means
    of a discrete walk in which each step is either a jump or a reset.
    """
    sites = x_T + np.sign(x_r - x_T) * np.arange(1, 200)
    rates = hop * (abs(sites[:, None] - sites) == 1) + reset * (sites == x_r)
    gains = [np.full(len(sites), 1 + reset * rest), np.full(len(sites), reset)]
    gains.append(reset * abs(sites - x_r))
    means = np.linalg.solve((2 * hop + reset) * np.eye(len(sites)) - rates, np.transpose(gains))
    return means[sites == x_0][0]


@pytest.mark.parametrize(("p_r", "x_T"), [(0.5, 5), (0.1, 2)])
def test_a_reset_in_place_of_a_jump(p_r, x_T):
    time, resets, distance = by_master_equation((1 - p_r) / 2, p_r, x_T)
    cell = dict(p_r=p_r, N_r=1, x_T=x_T)
    here = dsr.solve(**cell, beta=0)
    assert (here.mfpt.item(), here.cost_mean.item()) == pytest.approx((time, resets))
    assert dsr.solve(**cell, clock="continuous", beta=1).cost_mean.item() == pytest.approx(distance)


def test_a_paper_with_rates_and_the_target_at_the_origin():
    time, *_ = by_master_equation(3, 2, x_T=0, x_r=4, x_0=1)
    here = dsr.solve(clock="continuous", rate=2 / 6, N_r=1, x_T=-4, x_0=[1 - 4, 0])
    p_r = here.p_r.item()
    assert here.mfpt.values.ravel() @ [1 - p_r, p_r] / 6 == pytest.approx(time)


def test_every_event_of_a_poisson_process_counts_and_takes_time():
    time, resets, _ = by_master_equation(0.5, 0.3, x_T=3, rest=2)
    here = dsr.solve(clock=["continuous", "discrete"], rate=0.3, N_r=1, x_T=3, beta=0).squeeze()
    mfpt, count = here.mfpt.sel(clock="continuous"), here.cost_mean.sel(clock="discrete")
    assert (count, 0.3 * mfpt, mfpt + 2 * count) == pytest.approx((resets, resets, time))


def test_the_continuous_clock_lets_the_target_win_under_any_protocol():
    def sharp_but_on_the_target(age, jump, x, N_r):
        return (age + 1) % N_r, age + 1 == N_r and x != 3

    cell = dict(p_r=0.7, N_r=5, x_T=3, x_0=-1)
    by_rule = dsr.solve(**cell, protocol=sharp_but_on_the_target)
    by_clock = dsr.solve(**cell, protocol="sharp", clock="continuous")
    for name in ("mfpt", "cost_mean", "cost_std"):
        np.testing.assert_allclose(by_clock[name], by_rule[name], 1e-9)


def test_the_factor_for_ties_holds_in_other_spaces():
    cell = dict(p_r=0.3, N_r=1, d=2, x_T=2, y_T=1, p=0.6, lower=-2, upper=3)
    target_wins = dsr.solve(**cell, protocol=lambda memory, jump, x, N_r: (memory, x != (2, 1)))
    assert target_wins.mfpt.item() == pytest.approx(0.7 * dsr.solve(**cell).mfpt.item())
