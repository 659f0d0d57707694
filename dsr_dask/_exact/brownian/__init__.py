"""The exact moments of Brownian motion with resets, in one dimension. Start at solver.py."""
