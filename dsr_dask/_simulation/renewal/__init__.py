"""The layer that joins a walker's independent excursions into whole searches.

Start at `walker_simulator`, which drives the compiled loop in `joining`.
"""
