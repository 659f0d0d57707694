"""This layer turns each kind of run into jobs for the runner, and fills the ledger from them.

Start at `sweeping.py`, which simulates the cells that `planning.py` has sized. `solving.py` solves
cells exactly, in the blocks of `blocks.py`.
"""
