"""The paper's formulas and its transition table exactly as printed, errors included."""

from functools import partial

import numpy as np

from dsr_dask._exact import closed_forms

variance = np.vectorize(partial(closed_forms.variance, as_printed=True), otypes=[float])
cost_mean = np.vectorize(partial(closed_forms.cost_mean, as_printed=True), otypes=[float])
stationary = np.vectorize(partial(closed_forms.stationary, as_printed=True), otypes=[float])


def transition_table(run: int, jump: int, x: int, N_r: int) -> tuple[int, bool]:
    """Apply the paper's Eq. 1, whose two rows for a change of direction never reset."""
    if run * jump < 0:
        return jump, False
    run = max(-N_r, min(run + jump, N_r))
    return run, abs(run) == N_r
