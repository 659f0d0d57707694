"""A walker's optimal p_r by simulation, from excursions that are reweighted to every p_r.

Start at `search`, which plans the rounds of sampling. After each round, `curve` estimates the
objective at any p_r, `locate` finds its minimum, and `standard_errors` gives the error bars there.
Before the rounds, `screen` or `scan` finds the range that holds the global optimum. `on_worker`
joins these steps for one cell, and `job` hands out the work for a whole grid.
"""
