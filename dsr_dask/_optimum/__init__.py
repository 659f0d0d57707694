"""The search for the p_r that minimises the mean first-passage time plus a weighted cost.

Start at `goal`, which says what is minimised. `exact` minimises the solver's values, and
`exact_job` does so for a whole grid. `reweighting` finds a walker's optimum by simulation.
"""
