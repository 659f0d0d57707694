"""Lattices and networks, as data. Start at `space`."""
