"""The Monte Carlo engine: arrays in, numbers out."""
