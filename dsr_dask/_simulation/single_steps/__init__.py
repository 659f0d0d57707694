"""Simulations that follow every jump of a walker, by the step kernels of `kernels.interface`.

`excursion_sums` serves the optimizer, and `positions` the stationary distribution.
"""
