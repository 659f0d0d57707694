"""Random numbers whose bits are the same on every CPU.

`streams` seeds the generator in `xoshiro`. The other modules turn its words into variables.
"""
