import argparse
import importlib
import os
import platform
import warnings

PARTS = (
    "kernel",
    "sizes",
    "resets",
    "spaces",
    "continuous",
    "brownian",
    "own_step",
    "scaling",
    "startup",
    "solver",
    "first_passage",
    "optimizer",
    "doubts",
    "store",
    "driver",
    "large_network",
)

if __name__ == "__main__":
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description="Measure dsr_dask.")
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)} (default: all)")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}")
    warnings.filterwarnings("ignore", message=".* cells are not ok|Doubtful means")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    for part in parts:
        print(f"\n## {part}", flush=True)
        importlib.import_module(f"benchmarks.{part}").main()
