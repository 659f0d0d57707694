"""The best rate, period or p_r of any process, from its solver or from whole searches alone.

`exact` needs only a `Solver`, and `search` only a `Simulator`. So neither assumes that excursions
are independent. Both work on the logarithm of the frequency of resets, as `frequency` defines it.
"""
