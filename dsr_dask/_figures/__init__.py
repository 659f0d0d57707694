"""Plots and the paper, built on the public functions."""
