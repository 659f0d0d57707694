"""Rules and costs of a user's own, for the tests of the general model."""

import json

import numpy as np

from tests.helpers import ROOT

GENERAL = json.loads((ROOT / "tests/data/reference_general.json").read_text())
MOMENTS = ("mfpt", "fpt_std", "cost_mean", "cost_std")


def ageing(age, jump, x, N_r):
    age = min(age + 1, N_r)
    return age, age / N_r


def leftward(memory, jump, x, N_r):
    return memory, min(max(-x, 0), N_r) / N_r


def alarm(age, jump, x, N_r):
    """Sharp restart at p_r = 1."""
    return min(age + 1, N_r), age + 1 >= N_r


def graded_run(run, jump, x, N_r):
    """It reads the memory, the jump and the site."""
    run = max(-N_r, min(run + jump if run * jump > 0 else jump, N_r))
    return run, abs(run) / N_r * (0.5 if x > 0 else 1)


def harmonic(x, k):
    return -k * x


def capped_fare(distance, beta):
    return 1 + beta * min(distance, 5)


def model_of(entry):
    """The keywords of a reference case, with the rule in place of its name."""
    model, own = entry["model"], {"ageing": ageing, "leftward": leftward}
    return model | {"protocol": own[model["protocol"]]} if model.get("protocol") in own else model


def model_id(model):
    return ",".join(f"{key}={getattr(value, '__name__', value)}" for key, value in model.items())


def assert_same_moments(a, b, rtol=1e-9):
    for name in MOMENTS:
        np.testing.assert_allclose(a[name].squeeze(), b[name].squeeze(), rtol, err_msg=name)
