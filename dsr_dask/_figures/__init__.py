"""The plots that `dsr_dask.plot` exports, one to a module. Start at `curves`.

A plot selects its cells, chooses its axes, and hands a function that draws one panel to
`in_panels`. The folder `parts` has those shared steps, and `paths` draws single searches.
"""

import importlib.util

if importlib.util.find_spec("matplotlib") is None:
    raise ImportError("figures need matplotlib: install dsr_dask's 'plot' extra")
