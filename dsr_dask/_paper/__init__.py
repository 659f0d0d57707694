"""Gupta and Cleuren (arXiv:2410.22255), redrawn and checked."""
