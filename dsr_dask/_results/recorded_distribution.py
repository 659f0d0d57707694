"""Rebuild a waiting time from the label that a result records, without running any of its text."""

import ast
from typing import Any

from dsr_dask._model.distributions import TimeDistribution


def distribution_named(label: str) -> TimeDistribution | None:
    """Return the distribution of SciPy's that a label such as "gamma(2.0)" names, if any."""
    from scipy import stats

    try:
        call: Any = ast.parse(label, mode="eval").body
        family = getattr(stats, call.func.id)
        if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
            return None
        named = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
        frozen = family(*map(ast.literal_eval, call.args), **named)
        found = TimeDistribution.checked("waiting_time", frozen)
    except (SyntaxError, AttributeError, TypeError, ValueError):
        return None
    return found if found.label == label else None
