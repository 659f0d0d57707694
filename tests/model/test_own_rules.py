"""Users' own rules: how they are tabulated, stored and refused."""

import json
import math
import random
import secrets
from functools import partial

import numpy as np
import pytest

import dsr_dask as dsr
from dsr_dask._model.rules.protocol import Protocol
from dsr_dask._simulation import reference
from tests.helpers import assert_same_bits, assert_within_error, contents, not_ok_expected, run_away

CELL = dict(p_r=0.3, N_r=2, x_T=3)


def last_jumps(memory, jump, x, N_r):
    memory = (*memory, jump)[-N_r:]
    return memory, abs(sum(memory)) == N_r


def even_sites(memory, jump, x, N_r):
    return memory, x % 2 == 0


def remembers_the_site(last, jump, x, N_r):
    return x, x < last


def uncapped(run, jump, x, N_r):
    run = run + 1 if jump < 0 else 0
    return run, run >= N_r


def only_on_the_right(memory, jump, x, N_r):
    return memory, x > 0


@pytest.mark.parametrize(
    ("own", "built_in"),
    [
        (dsr.Protocol(last_jumps, start=()), "dynamic"),
        (lambda m, jump, x, N_r: (m, x * x >= N_r**2), "window"),
        (lambda m, jump, x, N_r: (m, np.abs(x) / N_r > 0.9), "window"),
    ],
)
def test_a_restated_built_in_gives_its_numbers(own, built_in):
    grid = dict(p_r=[0.1, 0.9], N_r=[1, 3], x_T=[-2, 4], p=0.45)
    a, b = (dsr.solve(**grid, protocol=protocol) for protocol in (own, built_in))
    np.testing.assert_allclose(a.mfpt, b.mfpt, 1e-11)
    np.testing.assert_allclose(a.cost_std, b.cost_std, 1e-11)


def test_it_works_in_every_function():
    assert dsr.compare(
        dsr.sweep(**CELL | {"x_T": [-3, 3]}, protocol=run_away, n=400_000)
    ).consistent
    exact, simulated = (
        dsr.stationary(p_r=0.5, N_r=2, protocol=run_away, x_max=3, method=m, t=200)
        for m in ("exact", "simulate")
    )
    assert_within_error(simulated, exact.probability.values, "probability")
    exact, simulated = (
        dsr.optimize(N_r=1, x_T=3, protocol=run_away, method=m) for m in ("exact", "simulate")
    )
    assert simulated.p_r_opt.item() == pytest.approx(exact.p_r_opt.item(), rel=0.04)


def test_one_special_site_far_away_is_not_missed():
    def one_site(memory, jump, x, N_r):
        return memory, x <= -3000 or x == -2000

    # Certain resets at -2000 make this the gambler's ruin, tried again until it is won.
    assert dsr.solve(protocol=one_site, p_r=1, N_r=1, x_T=5).mfpt.item() == pytest.approx(5 * 2005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "reason"), [(remembers_the_site, "position"), (uncapped, "finite")]
)
def test_a_rule_that_cannot_be_solved_is_refused_there_and_still_simulates(rule, reason):
    with pytest.raises(ValueError, match=reason):
        dsr.solve(**CELL, protocol=rule)
    rng = random.Random(0)
    slow = [
        len(list(reference.search(Protocol(rule), 0.5, **CELL, rng=rng))) for _ in range(100_000)
    ]
    assert dsr.sweep(**CELL, protocol=rule, n=10**6).mfpt.item() == pytest.approx(
        np.mean(slow), rel=0.01
    )
    assert dsr.optimize(N_r=2, x_T=3, protocol=rule, rtol=0.1).status.item() == "ok"


def test_a_walker_that_leaves_the_table_fails_its_cell():
    with pytest.warns(dsr.DsrWarning, match="left the tabulated part"):
        ds = dsr.sweep(p_r=[1e-6, 0.3], N_r=1, x_T=2, p=0.3, protocol=even_sites, n=100)
    assert ds.status.values.ravel().tolist() == ["failed", "ok"]


def one_opportunity(t, jump, x, N_r):
    return t + 1, t + 1 == N_r


def even_sites_on_the_right(memory, jump, x, N_r):
    return memory, x > 0 and x % 2 == 0


def one_opportunity_at_an_even_site(t, jump, x, N_r):
    return t + 1, t + 1 == N_r and x % 2 == 0


@pytest.mark.parametrize(
    "rule",
    [
        one_opportunity,
        pytest.param(one_opportunity_at_an_even_site, marks=pytest.mark.slow),
        even_sites_on_the_right,
    ],
)
def test_an_escape_through_a_partial_table_never_looks_finite(rule):
    with pytest.warns(dsr.DsrWarning, match="mean may be infinite"):
        ds = dsr.sweep(protocol=rule, p=[0.5, 0.9], p_r=0.9, N_r=10, x_T=1, n=100)
    assert ds.status.values.ravel().tolist() == ["failed", "ok"]
    with pytest.raises(ValueError, match="get away from all resets"):
        dsr.stationary(protocol=rule, p_r=0.9, N_r=10, method="simulate")


@pytest.mark.parametrize("N_r", [10, 250])
def test_an_optimum_at_the_only_finite_point(N_r):
    def sharp(t, jump, x, N_r):
        return min(t + 1, N_r + 1), t + 1 == N_r

    best = dsr.optimize(protocol=sharp, N_r=N_r, x_T=3).squeeze()
    assert best.status == "ok" and best.at_edge and best.p_r_low < best.p_r_opt == 1
    survival = dsr.first_passage(p_r=0, N_r=1, x_T=3, t_max=N_r).survival.values
    expected = survival[:-1].sum() / (1 - survival[-2])
    assert_within_error(best, expected, "mfpt")
    assert best.steps < 1e7


@not_ok_expected
def test_escaping_the_resets_is_infinite_unless_a_drift_returns_the_walker():
    ds = dsr.solve(protocol=only_on_the_right, p=[0.4, 0.5, 0.6], p_r=0.3, N_r=1, x_T=[-2, 2])
    assert ds.status.values.ravel().tolist() == ["ok", "infinite", "ok", "infinite", "ok", "ok"]
    with pytest.raises(ValueError, match="no stationary"):
        dsr.stationary(protocol=only_on_the_right, p_r=0.3, N_r=1)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (lambda m, jump, x, N_r: True, "must return"),
        (lambda m, jump, x, N_r: (m, 1.5), "must return"),
        (lambda m, jump, x, N_r: ([jump], True), "unhashable"),
        (lambda m, jump: (m, True), "positional argument"),
        (lambda m, jump, x, N_r: (m, 1 / x > 0), "ZeroDivisionError"),
        (lambda m, jump, x, N_r: (random.random(), True), "must not be random"),
    ],
)
def test_a_broken_rule_is_refused_with_the_cause(rule, cause):
    with pytest.raises(ValueError, match=f"^protocol .*{cause}"):
        dsr.sweep(**CELL, protocol=rule)


def test_the_store_holds_the_rule_as_data_and_tells_namesakes_apart(store):
    first = dsr.sweep(**CELL, protocol=run_away, store=store)
    assert json.loads(first.attrs["rules"])["run_away"]["2"]["zones"] == [[[2, 0], [5, 0], [5, 0]]]
    assert dsr.compare(store).consistent
    before = contents(store)
    for N_r in (2, 5):
        with pytest.raises(dsr.StoreError, match="different rule"):
            dsr.sweep(
                **CELL | {"N_r": N_r},
                protocol=dsr.Protocol(only_on_the_right, name="run_away"),
                store=store,
            )
    assert contents(store) == before
    assert_same_bits(dsr.sweep(**CELL, protocol=run_away, store=store), first)


def test_a_rule_that_reads_a_changed_variable_is_read_again():
    def outside(memory, jump, x, N_r):
        return memory, abs(x) >= width

    width = 2
    narrow = dsr.solve(**CELL, protocol=outside).mfpt.item()
    width = 4
    assert dsr.solve(**CELL, protocol=outside).mfpt.item() != narrow


def by_lookup(memory, jump, x, N_r):
    try:
        return memory, dict.fromkeys(range(1 - N_r, N_r), False).get(x, True)
    except Exception:
        return memory, False


def by_logarithm(memory, jump, x, N_r):
    try:
        return memory, math.log(abs(x)) >= math.log(N_r)
    except Exception:
        return memory, False


@pytest.mark.parametrize(
    "rule",
    [
        by_lookup,
        by_logarithm,
        lambda m, jump, x, N_r: (m, isinstance(x, int) and abs(x) >= N_r),
        lambda m, jump, x, N_r: (m, type(x) is int and abs(x) >= N_r),
        lambda m, jump, x, N_r: (m, math.exp(abs(x) / 2) >= math.exp(N_r / 2)),
        lambda m, jump, x, N_r: (m, math.log(math.exp(-abs(x))) < 0.5 - N_r),
        lambda m, jump, x, N_r: (m, 1 / math.exp(-abs(x)) > math.exp(N_r - 0.5)),
        lambda m, jump, x, N_r: (m, ([False] * N_r + [True] * 200)[abs(x)]),
    ],
)
def test_a_window_is_a_window_however_it_is_written(rule):
    cell = dict(protocol=rule, p_r=0.3, N_r=3, x_T=5, p=0.55)
    assert dsr.solve(**cell).mfpt.item() == pytest.approx(110.3393033)
    assert_within_error(dsr.sweep(**cell), 110.3393033, "mfpt")


def test_a_walker_that_gets_to_where_the_rule_fails_is_told_why():
    def short(memory, jump, x, N_r):
        return memory, ([True] * 30)[abs(x)]

    with pytest.warns(dsr.DsrWarning, match="x = -?30 .IndexError"):
        assert dsr.sweep(protocol=short, p_r=1e-3, N_r=1, x_T=5).status.item() == "failed"


@pytest.mark.parametrize(
    "rule",
    [
        lambda m, jump, x, N_r: (m, random.random() < (0.9 if jump < 0 else 0.1)),
        lambda m, jump, x, N_r: (m, np.random.rand() < 1e-9),
        lambda m, jump, x, N_r: (m, random.random() < 1e-9),
        lambda m, jump, x, N_r: (m, secrets.randbelow(10) == 0),
        lambda m, jump, x, N_r: (m, x % 2 == 0 or (x == -3 and random.random() < 0.5)),
        partial(lambda m, jump, x, N_r, rng: (m, rng.random() < 0.01), rng=random.Random(0)),
    ],
)
def test_a_random_rule_is_refused_and_told_to_return_the_probability(rule):
    with pytest.raises(ValueError, match=r"must not be random.*return the probability"):
        dsr.sweep(**CELL, protocol=rule)


def test_quenched_disorder_is_not_random():
    def disordered(memory, jump, x, N_r):
        generator.seed(max(-9, min(x, 9)))
        return memory, generator.random()

    generator = random.Random()
    assert dsr.solve(**CELL, protocol=disordered).status.item() == "ok"


def test_a_probability_multiplies_p_r():
    graded = dsr.solve(protocol=lambda m, j, x, N_r: (m, 0.5 * (abs(x) >= N_r)), **CELL)
    window = dsr.solve(protocol="window", **CELL | {"p_r": 0.15})
    np.testing.assert_allclose(graded.cost_std.values, window.cost_std.values, 1e-11)


@pytest.mark.parametrize("N_r", [5000, 10_000])
def test_a_long_timer_is_tabulated_whole(N_r):
    def timer(age, jump, x, N_r):
        return min(age + 1, N_r), age + 1 >= N_r

    cell = dict(p_r=1, N_r=N_r, x_T=5)
    expected = dsr.solve(**cell, protocol="sharp").mfpt.item()
    assert dsr.solve(**cell, protocol=timer).mfpt.item() == pytest.approx(expected, rel=1e-9)
    assert_within_error(dsr.sweep(**cell, protocol=timer), expected, "mfpt")


def test_a_capped_counter_is_told_the_limit_that_it_met():
    with pytest.raises(ValueError, match="5,001 memory states, and the limit is 201"):
        dsr.solve(**CELL | {"N_r": 5000}, protocol=run_away)
