"""Excursions on the infinite lattice in 2D and 3D, from the lattice Green's function.

Start at `green_function`. `fourier` sums the Green's function of a `free_walker` on a
`periodic_grid`; `arrivals` turns it into first arrivals at the targets, and `resets` into costs.
"""
