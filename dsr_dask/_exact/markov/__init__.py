"""Excursions on lattices and networks, as finite Markov chains over site and memory.

Start at `solver`. `truncation` chooses a region, `chain` builds its chain, and either `gth` solves
it by elimination or `propagation` and `continuous_time` follow it step by step. `decay_rates` says
how wide the region has to be.
"""
