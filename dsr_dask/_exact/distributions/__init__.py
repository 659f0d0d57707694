"""Whole distributions: of the first-passage time, and of the position in the long run.

Start at `interface`, which says what a kind of space has to provide. `on_line` provides it for the
infinite line, `on_chains` for lattices and networks, and `registry` chooses between them. The rest
of the package calls `first_passage`, `quantiles`, `stationary` and `relaxation`.
"""
