"""This layer keeps what a run has found, and knows nothing of how it was found.

Start at `ledger.py`, which holds one record (`records.py`) for each cell of a grid. `columns.py`
derives the variables from the records, and `dataset.py` labels them for xarray. `store/` keeps them
on disk, and `tables/` selects and prints them.
"""
