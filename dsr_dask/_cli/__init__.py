"""The dsr-dask command. Importing it does not load the numeric stack.

`main` is the entry point, `parser` the grammar, and `commands` the place to start reading. The
folder `reading` turns typed text and files into keywords; `table` and `export` write results out.
"""
