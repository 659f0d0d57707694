"""Redraw the figures of Gupta and Cleuren (arXiv:2410.22255), and test its claims.

Start at `build`. It runs the calls of `data`, draws `figures`, evaluates `claims` and, if asked,
`beyond`, and writes `page`.
"""
