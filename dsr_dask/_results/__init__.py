"""Ledgers, Datasets and the Zarr store. Does not know how the numbers were made."""
