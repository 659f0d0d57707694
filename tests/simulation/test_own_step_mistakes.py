"""Each mistake in a user's functions is named, and none passes as a result."""

import functools
import random

import numba
import numpy as np
import pytest

import dsr_dask as dsr
from tests.own_steps import walk


@numba.njit
def unchecked(x):
    return x[7]


def noise():
    return np.random.normal()


def untyped(x):
    return x[0] + "one"


def endless(depth):
    return endless(depth + 1)


def defined(line):
    """Return a step without a source file, whose second line is that one."""
    space = globals() | {"SHARED": np.random.default_rng(0), "LISTED": [1], "gauss": random.gauss}
    exec(f"def step(x, rng):\n    {line}\n    return rng.random() < 0.1", space)
    return space["step"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("x[1] = 0", "IndexError.*length 1"),
        ("x[0] = x[-2]", "IndexError"),
        ("x[0] = unchecked(x)", "IndexError"),
        ("x[np.array([10**9])] = 1", "IndexError"),
        ("x[0] = x[np.array([3])].sum()", "IndexError"),
        ("x[0] = np.ones((2, 2))[5, :].sum()", "IndexError"),
        ("x[0] = np.ones((2, 2))[5, x[:1] < 1].sum()", "IndexError"),
        ("x[np.ones(10**6) > 0] = 1", "IndexError"),
        ("x.flat[10**9] = 1", "flat"),
        ("x[0] = 1 / x[0]", "ZeroDivisionError"),
        ("if x[0] == 0: raise KeyError('mine')", "KeyError: 'mine'"),
        ("x[0] = np.nan if rng.random() < 0.01 else 0", "NaN or inf"),
        ("x[0] = np.inf", "NaN or inf"),
        ("x[0] = np.random.rand()", "np.random.rand .at line 2 .* rng"),
        ("x[0] = random.random()", "random.random .at line 2 .* rng"),
        ("x[0] = gauss(0, 1)", "gauss .at line 2 .* rng"),
        ("x[0] = SHARED.random()", "SHARED.* rng"),
        ("x[0] = noise()", "np.random.* in noise.* rng"),
        ("other = np; x[0] = other.random.rand()", "np .* is a module"),
        ("x[0] = LISTED[0]", "LISTED .at line 2 .* is a list"),
        ("x[0] = endless(0)", "calls itself"),
        ("x[0] = unknown", "unknown .at line 2 of <string>.* not defined"),
        ("import math", "line 2 of <string>"),
        ("x[0] = untyped(x)", r'in untyped:\n +return x\[0\] \+ "one"'),
        ("x[0] += 1; return", "never returns True"),
        ("return False", "never returns True"),
        ("return x[0] + 1", "True or False, not float64"),
        ("return x >= 1", "True or False, not array"),
    ],
)
def test_a_mistake_in_the_step(line, cause):
    with pytest.raises((TypeError, ValueError), match=cause) as caught:
        dsr.sweep(process=defined(line), p_r=0.1)
    assert str(caught.value).startswith("step 'step'")
    assert str(caught.value).count("\n") < 6


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        (dict(reset=lambda x, rng: x / 2), "reset .* in place"),
        (dict(reset=lambda x, rng: x.fill(np.nan)), "reset .* NaN"),
        (dict(start=lambda rng: 0.0), "start .* array of numbers"),
        (dict(start=lambda rng: np.zeros(rng.integers(1, 3))), "start .* one length"),
        (dict(start=lambda rng: np.zeros(0)), "the start has 0"),
        (dict(start=[0, np.nan]), "start"),
    ],
)
def test_a_mistake_in_the_start_or_the_reset(parts, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        dsr.sweep(process=dsr.Process(walk, **parts), p_r=0.1, x_T=3)


@pytest.mark.parametrize(
    ("rule", "cause"),
    [
        (lambda memory, jump, x, N_r: True, r"return \(memory, allowed\)"),
        (lambda memory, jump, x, N_r: (memory, x < 0), r"x\[0\]"),
        (lambda memory, jump, x, N_r: (memory, x[0]), "from 0 to 1"),
        (lambda memory, jump, x, N_r: (memory, np.nan), "from 0 to 1"),
        (lambda memory, jump, x, N_r: ((memory, 1), True), "same form as its start"),
        (lambda memory, jump, x, N_r: (memory, x[1] > 0), "IndexError"),
        (dsr.Protocol(lambda memory, jump, x, N_r: (0, True), start="a"), "a tuple of numbers"),
    ],
)
def test_a_mistake_in_the_rule(rule, cause):
    with pytest.raises((TypeError, ValueError), match=f"protocol 'custom'.*{cause}"):
        dsr.sweep(process=walk, protocol=rule, p_r=0.1, x_T=3)


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        (dict(parameters={"k": 1}), "none of your functions takes it"),
        (dict(process=functools.partial(walk, x_T=3)), "def or lambda"),
        (dict(process=random.Random(0).gauss), "def or lambda"),
        (dict(process=lambda x, x_T: True), r"function of \(x, rng\)"),
        (dict(process=lambda x, rng, **rest: True), r"function of \(x, rng\)"),
        (dict(process=lambda x, rng, x_T=2: True, x_T=None), "takes x_T"),
        (dict(N_r=1.5), "whole number"),
        (dict(d=2), "2 or more entries"),
        *(
            (dict(parameters={name: 1}), "a name that the result uses")
            for name in ("MFPT", "n", "seed", "Beta", "trajectory", "rate_opt", "mfpt_se", "T", "D")
        ),
    ],
)
def test_a_mistake_in_the_call(keywords, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        dsr.sweep(**dict(process=walk, p_r=0.1, x_T=3) | keywords)


def test_a_step_that_does_not_reach_the_target_is_given_up_early():
    def copied(x, rng, x_T):
        x = x[0] + 1
        return x >= x_T

    with pytest.warns(dsr.DsrWarning, match="never returns True"):
        ds = dsr.sweep(process=copied, p_r=0, x_T=[1, 2])
    assert ds.status.values.ravel().tolist() == ["ok", "over_budget"]


def test_a_mistake_that_the_trial_misses_fails_its_cell_alone():
    def late(x, rng, k):
        x[0] += 1
        x[int(k == 2 and rng.random() < 1e-4)] += 0
        return x[0] >= 3

    with pytest.warns(dsr.DsrWarning, match="failed.*IndexError"):
        ds = dsr.sweep(process=late, p_r=0, parameters={"k": [1, 2, 3]}, n=100_000)
    assert ds.status.values.ravel().tolist() == ["ok", "failed", "ok"]
    assert ds.mfpt.sel(k=2).isnull()
