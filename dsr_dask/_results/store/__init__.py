"""These modules keep a result in a Zarr folder, as docs/store-format.md describes.

Start at `access.py`, which opens a store. `checkpoints.py` writes it, `manifest.py` and `verify.py`
read and check it, and `write_guard.py` and `lock.py` keep to one writer.
"""
