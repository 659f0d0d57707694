"""The exact engine, which finds moments and distributions without random numbers.

Start with `solver`, the interface, and `registry`, which gives each kind of process its solver. For
a walker, `excursion_solver` asks `line`, `green` or `markov` for the moments of one excursion
(`excursions`), and `renewal` turns those into the moments of a whole search. `finiteness` decides
which means are infinite, and `distributions` finds whole distributions.
"""
