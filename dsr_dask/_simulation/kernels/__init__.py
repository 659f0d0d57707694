"""The compiled code that moves a walker, for each kind of space. Start at `interface`.

A *leap* is many jumps that are drawn at once, from an `alias` table of all their outcomes. The
infinite line is in `line_steps` and `line`, and other lattices are in `lattice` and
`lattice_leaps`. `network` and `real_line` each hold both of their kernels.
"""
