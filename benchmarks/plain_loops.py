"""The yardstick's loop for the protocols that baseline.py does not cover."""

import numba
import numpy as np


@numba.njit(inline="always")
def _window(sigma, jump, x, n_r):
    return sigma, abs(x) >= n_r


@numba.njit(inline="always")
def _periodic(sigma, jump, x, n_r):
    sigma = sigma + jump if sigma * jump > 0 else jump
    return (0, True) if abs(sigma) == n_r else (sigma, False)


def run_away(run, jump, x, N_r):
    run = min(run + 1, N_r) if jump < 0 else 0
    return run, run == N_r


def _loop(rule):
    @numba.njit(nogil=True)
    def first_passage(p_r, n_r, x_t, p, beta, n, rng):
        powers = np.arange(4096.0).reshape(-1, 1) ** beta
        times = np.zeros(n, np.int64)
        costs = np.zeros((n, beta.size))
        for i in range(n):
            x = memory = t = 0
            while x < x_t:
                jump = 1 if rng.random() < p else -1
                x += jump
                memory, allowed = rule(memory, jump, x, n_r)
                if allowed and rng.random() < p_r:
                    d = abs(x)
                    for b in range(beta.size):
                        costs[i, b] += powers[d, b] if d < 4096 else d ** beta[b]
                    x = memory = 0
                t += 1
            times[i] = t
        return times, costs

    return first_passage


LOOPS = {
    "window": _loop(_window),
    "periodic": _loop(_periodic),
    run_away: _loop(numba.njit(inline="always")(run_away)),
}
