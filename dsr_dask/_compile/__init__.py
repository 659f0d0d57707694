"""Everything that both engines need from Numba.

Start with `jit`, which has the decorators. `cache` keeps compiled code on disk. `simd` gives short
vectors to the simulation's inner loops, and `simd_rows` row operations to the exact solver's.
"""
