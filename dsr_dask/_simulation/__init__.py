"""The Monte Carlo engine, which takes arrays and returns numbers.

Start at `simulator`, the contract of every kind of process, and at `reference`, the walker in plain
Python. For the walker, `kernels` makes excursions and `renewal` joins them into searches.
`single_steps` serves what needs every jump, and `rng` supplies the random numbers.
"""
