"""The descriptions, notes and examples that --help prints around the flags."""

DESCRIPTION = (
    "Search with stochastic resetting: first-passage times, costs and the best reset probability."
)
SUMMARIES = {
    "sweep": "simulate a grid",
    "solve": "solve a grid exactly",
    "optimize": "find the best p_r, rate or period for each cell",
    "run": "run a study file",
    "show": "print a store as a table, also while it is being written",
    "export": "write a store as tidy CSV, or as the file's suffix says: .tsv, .xlsx, .nc",
    "compare": "check a sweep against the exact solver; exit 1 if they disagree",
    "merge": "pool sweeps with different seeds into a new store",
    "plot": "draw the natural figure for a store",
    "paper": "redraw the figures of arXiv:2410.22255 and check its claims",
}
# Where a keyword means something else in one command.
OF_FLAG = {("optimize", "rtol"): "relative half width of the interval for p_r* (default 0.02)"}
_SWEEP = "sweep --p-r log:0.01:0.3:5 --n-r 1:2 --x-t 5,8 --store run.zarr"
EXAMPLES = {
    "": (_SWEEP, "show run.zarr --x-t 5", "sweep --help"),
    "sweep": (
        _SWEEP,
        "sweep --p-r 0.1 --n-r 3 --x-t 5 --rtol 0.01",
        "sweep --process brownian --diffusion 1 --rate 1,2 --x-t 1",
    ),
    "solve": (
        "solve --p-r 0.1,0.2 --n-r 1:4 --x-t 5",
        "solve --process brownian --diffusion 1 --period 0.5 --x-t 1",
    ),
    "optimize": ("optimize --n-r 1:3 --x-t 5 --method exact",),
    "run": ("run study.toml --dry-run", "run study.toml"),
    "show": ("show run.zarr", "show run.zarr --x-t 5 --p-r 0.02:0.2 -q mfpt,cv"),
    "export": ("export run.zarr -o run.csv",),
    "compare": ("compare run.zarr",),
    "merge": ("merge seed1.zarr seed2.zarr --store both.zarr",),
    "plot": ("plot run.zarr", "plot run.zarr -q cv --x-t 5 -o cv.pdf"),
    "paper": ("paper --out paper", "paper --out paper --beyond"),
}
_VALUES = (
    "Values: 5 | 5,8 | 1:4 | 0:1:0.25 (start:stop:step) | lin:0:1:11 | "
    "log:0.005:1:40 (start:stop:count). Ranges include both ends. "
    "A wall or limit may be none. With --process, positions and N_r are real numbers."
)
_SELECTING = (
    "The model's flags select cells (default: all): --x-t 5, --n-r 1,3, --beta 1, --protocol "
    "window, --parameters k=2, and so on. A value as printed finds its cell, and --p-r "
    "0.01:0.1 takes all between."
)
_NOTES = dict.fromkeys(("sweep", "solve", "optimize"), _VALUES)
_NOTES |= dict.fromkeys(("show", "plot"), _SELECTING)
_NOTES["run"] = (
    "A study file is TOML. The shortest has a [grid], and by default writes study.zarr beside "
    'study.toml:\n  [grid]\n  p_r = "log:0.01:0.3:5"\n  N_r = [1, 2]\n  x_T = 5'
)


def epilog(command: str) -> str:
    """Return the notes and examples that end a command's help. The program's own name is ""."""
    examples = "".join(f"\n  dsr-dask {example}" for example in EXAMPLES[command])
    return f"{_NOTES.get(command, '')}\n\nexample:{examples}".lstrip()
