"""Warn where a continuous model reads a user's rule otherwise than its author may expect."""

import itertools
from collections.abc import Hashable, Iterator

import numpy as np

from dsr_dask._errors import warn
from dsr_dask._model.grid import Grid
from dsr_dask._model.processes.on_line import RealLineWalker
from dsr_dask._model.processes.walker import Walker
from dsr_dask._model.processes.walker_grid import WalkerGrid
from dsr_dask._model.rules.line_tabulator import MAX_STATES
from dsr_dask._model.rules.protocol import Protocol
from dsr_dask._model.rules.rule_calls import Answer, Question, answer

# Where a rule is tried between one whole number and the next. The ends find any single threshold,
# and the finer steps, taken near the origin only, find narrow bands.
_COARSE = (0.5, 1e-6, 1 - 1e-6)
_FINE, _NEAR = (*_COARSE, *(k / 20 for k in range(1, 20))), 10


def warn_of_misread_rules(grid: Grid, any_p_r: bool = False) -> None:
    """Give at most one warning of each kind. With ``any_p_r``, the call chooses p_r itself."""
    if not isinstance(grid, WalkerGrid) or not (any_p_r or grid.axes["p_r"].any()):
        return
    walkers = list(grid.representatives(own_only=True))
    on_the_clock = (_about_probabilities(w) for w in walkers if w.in_continuous_time)
    by_rule = {(w.rule.name, w.N_r): w for w in walkers if isinstance(w, RealLineWalker)}
    protocols = grid.rulebook.protocols
    off_the_lattice = (_about_positions(protocols[w.rule.name], w) for w in by_rule.values())
    for messages in (on_the_clock, off_the_lattice):
        if message := next(filter(None, messages), ""):
            warn(message)


def _about_probabilities(walker: Walker) -> str:
    """Explain the reset rate under a rule that returns probabilities; empty for any other rule."""
    returned = walker.rule.allowed
    if not (between := returned[(returned > 0) & (returned < 1)]).size:
        return ""
    return (
        f"On the continuous clock, a probability w from protocol {walker.rule.name!r}, such as "
        f"{between.min():.4g}, multiplies p_r and not the rate: resets come at the rate "
        "w * rate / (1 + (1 - w) * rate), which is below w * rate. For the rate w * rate, return "
        "w * (1 + rate) / (1 + w * rate)."
    )


def _about_positions(protocol: Protocol, walker: RealLineWalker) -> str:
    """Name a real position that the rule answers otherwise than its whole part; empty if none."""
    if not walker.rule.edge:  # The rule ignores the position.
        return ""
    with np.errstate(all="ignore"):
        answers = _answers(protocol, walker.N_r, walker.rule.edge)
        for (memory, jump, site), expected in itertools.islice(answers, MAX_STATES):
            for x in _positions_seen_as(site):
                if _answer_if_any(protocol, walker.N_r, (memory, jump, x)) not in (expected, None):
                    return (
                        f"With continuous jumps, protocol {protocol.name!r} is told the position "
                        f"cut towards 0 to a whole number: at x = {x:.12g} it sees {site}, and "
                        f"answers otherwise than it would there (N_r={walker.N_r}). Only x >= k, "
                        "x <= -k and abs(x) >= k, for a whole k >= 1, and their negations mean the "
                        "same for both. Use those, or write int(x) if whole numbers are meant."
                    )
    return ""


def _answers(protocol: Protocol, N_r: int, edge: int) -> Iterator[tuple[Question, Answer]]:
    """Ask the rule at each site up to ``edge``, in each state that it can reach."""
    states: list[Hashable] = [protocol.start]
    known, sites = set(states), sorted(range(-edge, edge + 1), key=abs)
    for memory in states:
        for site, jump in itertools.product(sites, (-1, 1)):
            if found := _answer_if_any(protocol, N_r, question := (memory, jump, site)):
                yield question, found
                if found[0] not in known:
                    known.add(found[0])
                    states.append(found[0])


def _positions_seen_as(site: int) -> list[float]:
    signs = (1, -1) if site == 0 else (1 if site > 0 else -1,)
    fractions = _FINE if abs(site) <= _NEAR else _COARSE
    return [site + sign * fraction for fraction in fractions for sign in signs]


def _answer_if_any(protocol: Protocol, N_r: int, question: Question) -> Answer | None:
    """Give None where the rule fails. One that fails on real numbers is written for whole ones."""
    try:
        return answer(protocol, N_r, question)
    except Exception:
        return None
