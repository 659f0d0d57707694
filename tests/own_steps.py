"""The steps of the model's definition, and a Langevin step."""

import numpy as np


def walk(x, rng, x_T):
    x[0] += 1 if rng.random() < 0.5 else -1
    return x[0] == x_T


def halve(x, rng):
    x[0] = int(x[0] / 2)


def tumble(x, rng, dt, x_T, flips):
    while True:
        run = min(dt, rng.exponential(1 / flips))
        x[0] += x[1] * run
        if x[0] >= x_T or run == dt:
            return x[0] >= x_T
        x[1], dt = -x[1], dt - run


def either_way(rng):
    return np.array([0.0, 1.0 if rng.random() < 0.5 else -1.0])


def langevin(x, rng, dt, x_T, k):
    x[0] += -k * x[0] * dt + np.sqrt(2 * dt) * rng.normal()
    return x[0] >= x_T
