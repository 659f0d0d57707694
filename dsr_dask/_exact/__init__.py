"""The exact engine: arrays in, numbers out."""
