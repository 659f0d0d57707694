"""These modules select cells of a result and turn them into text. Start at `rows.py`."""
