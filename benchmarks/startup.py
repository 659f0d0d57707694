"""From a new process to the first result, with and without Numba's cache."""

import os
import subprocess
import sys
import tempfile

from benchmarks.common import best_times, report, timed


def command(cache, *arguments):
    env = os.environ | {"NUMBA_CACHE_DIR": cache}
    line = [sys.executable, "-m", "dsr_dask", *arguments]
    return lambda: subprocess.run(line, env=env, check=True, capture_output=True)


def main():
    with tempfile.TemporaryDirectory() as cache:
        sweep = command(cache, "sweep", "--p-r", "0.1", "--n-r", "3", "--x-t", "5")
        report("first run, which compiles", f"{timed(sweep)[0]:.1f} s")
        later, usage = best_times(sweep, command(cache, "--help"))
        report("later runs", f"{later:.1f} s")
        report("--help", f"{usage:.2f} s")
    with tempfile.TemporaryDirectory() as cache:
        paper, _ = timed(command(cache, "paper", "--out", f"{cache}/paper"))
        report("the whole paper, compiling too", f"{paper:.0f} s", "< 120 s", paper < 120)
