"""The distribution of the first-passage time, by following all the probability step by step."""

import numpy as np

from dsr_dask._exact.distributions.registry import distributions_of
from dsr_dask._exact.markov.chain import TooLarge
from dsr_dask._model.processes.walker import Walker


def first_passage_distribution(walker: Walker, t_max: int) -> tuple[np.ndarray, ...]:
    """Return P(T = t) and P(T > t), or nothing if walkers get beyond what the solver can hold."""
    try:
        return distributions_of(walker).first_passage(t_max)
    except TooLarge:
        return ()
