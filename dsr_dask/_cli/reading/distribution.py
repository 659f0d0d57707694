"""Read a SciPy distribution, from a Python file or from a call such as ``gamma(2, scale=0.5)``."""

import ast
from pathlib import Path
from typing import Any

from dsr_dask._cli.keywords import REAL
from dsr_dask._cli.reading import python_file
from dsr_dask._cli.reading.numbers import number, plain_signs


def distribution(keyword: str, text: str, folder: Path) -> Any:
    """Return the distribution. A call is parsed and never run, so its arguments are numbers."""
    from scipy import stats

    from dsr_dask._model.distributions import TimeDistribution

    if python_file.is_named(text):
        return python_file.load(keyword, text, folder, TimeDistribution.accepts)
    spelled = " ".join(plain_signs(text).split()).removeprefix("scipy.").removeprefix("stats.")
    try:
        call = ast.parse(spelled if "(" in spelled else f"{spelled}()", mode="eval").body
        if isinstance(call, ast.Call) and isinstance(
            family := vars(stats).get(ast.unparse(call.func).lower()),
            stats.rv_continuous | stats.rv_discrete,
        ):
            shapes = [number(keyword, ast.unparse(one), REAL) for one in call.args]
            named = {
                str(one.arg): number(keyword, ast.unparse(one.value), REAL) for one in call.keywords
            }
            return family(*shapes, **named) if shapes or named else family
    except (SyntaxError, ValueError, TypeError):
        pass
    raise ValueError(
        f"{keyword} must be a distribution of scipy.stats with numbers for its parameters, such as "
        f"gamma(2, scale=0.5), or FILE.py:NAME, not {text[:80]!r}"
    )
