"""Speed, memory and calibration figures. Run `python -m benchmarks --help`."""
