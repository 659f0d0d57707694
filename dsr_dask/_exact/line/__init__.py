"""The excursions of the nearest-neighbour walker on the infinite line.

Start with `solver`, which mirrors the problem so that the target is on the right, and picks one of
two methods.

In general the pair (site, state of the rule) is a quasi-birth-and-death process whose level is the
site. `jump_matrices` has its transition matrices. `logarithmic_reduction` solves the *tail*, the
half-line on the left where all sites are alike, and `level_recursion` goes on from there to the
target. `reset_depths` finds where in the tail the resets happen, and `tail_costs` and `tail_powers`
sum their costs.

For a rule that only counts jumps, `timers` sums over the walker's age instead, with the free
walker's distribution from `binomial`.
"""
