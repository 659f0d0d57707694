"""Which means are infinite, decided from the graph of a rule's states and not from its name.

Start at `fate` in `on_line`. `on_sites` does the same for lattices and networks, and `on_real_line`
for continuous jumps, with the help of `real_line_reachability`. `partial_tables` refuses what a
rule that is only partly tabulated leaves undecided.

A walker *strays* if without resets it takes an infinite mean time to come back. A rule *falls
silent* when it reaches a state from which it never allows a reset again.
"""
