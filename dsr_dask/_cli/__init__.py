"""The dsr-dask command. Importing it does not load the numeric stack."""
