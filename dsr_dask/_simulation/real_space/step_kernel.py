"""The loop over the searches and resets of a user's step. It is compiled once, for all steps.

A *segment* is a part of an excursion in which the rule's answer w stays the same. The wait for a
reset is drawn at its start: exponential at the rate w × rate, or geometric with w × p_r. Both are
without memory, so a wait that outlasts its segment is thrown away.

The kernel can pause after any step, and no number depends on where it does.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from dsr_dask._compile.addresses import borrowed, call
from dsr_dask._compile.jit import helper, inlined, kernel
from dsr_dask._simulation.real_space.resets import (
    TIME,
    ResetPrices,
    Timer,
    add_reset,
    draw_wait,
    needs_refill,
)
from dsr_dask._simulation.real_space.step_code import (
    IN_RESET,
    IN_RULE,
    IN_START,
    IN_STEP,
    REPORT,
    WATCHED,
    Code,
)
from dsr_dask._simulation.rng.generator import EXPONENTIAL, as_rng, draw

# What is to be done next.
_SEARCH, _EXCURSION, _SEGMENT, _STEPS = range(4)
_NEVER = 2**62
# A wait that is this close to a whole number of steps, relatively, differs by rounding alone.
_ROUNDING = 1e-10
PROGRESS = np.dtype(
    [
        ("next", np.int64),
        # The row of the search that is under way, and the batch's steps so far.
        ("search", np.int64),
        ("steps", np.int64),
        # The segment's steps so far, and its steps and time up to the reset.
        ("taken", np.int64),
        ("planned", np.int64),
        ("wait", float),
        ("last_dt", float),
        ("report", REPORT),
    ],
    align=True,
)


class Settings(NamedTuple):
    """The numbers of a process that the kernel reads."""

    is_timed: bool
    # 1 in discrete time.
    dt: float
    p_r: float
    # NaN if it was not given.
    x_0: float
    d: int


@inlined
def _require_finite(x: np.ndarray) -> None:
    for value in x:
        if not math.isfinite(value):
            raise FloatingPointError


@inlined
def _start(code: Code, x: np.ndarray, rng: Any, report: Any) -> None:
    """Put the state of a fresh start into x."""
    report.role = IN_START
    if not code.start.address:
        for k in range(len(x)):
            x[k] = code.start.values[k]
    elif call(code.start.address, np.int64, (x, rng, code.start.values)) != len(x):
        raise ValueError("it must return arrays of one length")
    _require_finite(x)


@inlined
def _plan_steps(now: Any, probability: float, pool: Any) -> None:
    """Draw the number of the step that ends in a reset, from the geometric distribution."""
    failures = 0.0 if probability == 1 else math.inf
    if 0 < probability < 1:
        failures = draw(pool, EXPONENTIAL) / -math.log1p(-probability)
    now.planned = int(min(failures, _NEVER)) + 1
    now.wait, now.last_dt = now.planned, 1.0


@inlined
def _plan_time(now: Any, wait: float, dt: float) -> None:
    """Divide a wait into whole steps and a last one, which may be shorter."""
    now.planned = math.ceil(min(wait / dt * (1 - _ROUNDING), _NEVER))
    rest = wait - (now.planned - 1) * dt
    now.wait, now.last_dt = wait, dt if rest > dt - _ROUNDING * wait else rest


@inlined
def _distance(x: np.ndarray, d: int) -> float:
    distance = abs(x[0])
    for k in range(1, d):
        distance = math.hypot(distance, x[k])
    return distance


@helper
def _run(
    settings: Settings,
    code: Code,
    prices: ResetPrices,
    timer: Timer,
    timer_rng: np.ndarray,
    rng: Any,
    x: np.ndarray,
    memory: np.ndarray,
    now: Any,
    rows: np.ndarray,
    limit: int,
) -> None:
    """Do the work of `simulate`, without Numba's counting of references.

    ``now`` is its record of progress. ``now.next`` says what comes next: a search, an excursion, a
    segment over which the rule's answer stays the same, or that segment's steps.
    """
    report, dt = now.report, settings.dt
    while now.search < len(rows) and now.steps < limit:
        if now.next == _SEARCH:
            _start(code, x, rng, report)
            if not math.isnan(settings.x_0):
                x[0] = settings.x_0
        if now.next <= _EXCURSION:
            memory[0], now.taken, now.next = 0, 0, _SEGMENT
            report.role, report.weight = IN_RULE, 0.0 if code.rule.address else 1.0
            if code.rule.address and settings.is_timed:
                asked = memory, np.int64(0), x, code.rule.values
                report.weight = call(code.rule.address, np.float64, asked)
        weight = report.weight
        if now.next == _SEGMENT:
            if needs_refill(timer):
                return
            if settings.is_timed:
                _plan_time(now, draw_wait(timer, timer_rng) / weight if weight else math.inf, dt)
            else:
                _plan_steps(now, weight * settings.p_r, rng.pool)
            now.next = _STEPS

        most, length = now.planned - now.taken, dt
        if now.last_dt < dt:  # The short step has a call of its own.
            most, length = (most - 1, dt) if most > 1 else (most, now.last_dt)
        report.role, code.advance.values[0] = IN_STEP, length
        most = min(most, limit - now.steps)
        arguments = x, rng, code.advance.values, memory, code.rule.values, report, most
        taken = call(code.advance.address, np.int64, arguments)
        now.taken += taken
        # A wait of 0 counts as a step, so that the budget ends a run of them.
        now.steps += max(taken, 1)
        _require_finite(x[:WATCHED])

        if report.weight != weight and not settings.is_timed:
            # In discrete time, the new answer already holds for the step that led to it.
            rows[now.search, TIME] += now.taken - 1
            now.taken, weight = 1, report.weight
            _plan_steps(now, weight * settings.p_r, rng.pool)
        is_due = now.taken == now.planned
        if not (is_due or report.found or report.weight != weight):
            continue
        rows[now.search, TIME] += now.wait if is_due else now.taken * dt
        if report.found and (settings.is_timed or not is_due):
            _require_finite(x)
            now.search, now.next = now.search + 1, _SEARCH
        elif is_due:
            _require_finite(x)
            add_reset(prices, rows, now.search, _distance(x, settings.d))
            if code.reset.address:
                report.role = IN_RESET
                call(code.reset.address, None, (x, rng, code.reset.values))
                _require_finite(x)
            else:
                _start(code, x, rng, report)
            now.next = _EXCURSION
        else:
            now.taken, now.next = 0, _SEGMENT


@kernel
def simulate(
    settings: Settings,
    code: Code,
    prices: ResetPrices,
    timer: Timer,
    timer_rng: np.ndarray,
    generator: np.random.Generator,
    pool: np.ndarray,
    x: np.ndarray,
    memory: np.ndarray,
    progress: np.ndarray,
    rows: np.ndarray,
    limit: int,
) -> None:
    """Go on until the rows are full, the batch has taken ``limit`` steps, or the timer is empty.

    ``code`` has the user's compiled functions, which draw from ``generator`` and ``pool``.
    ``timer`` says when resets come, and ``prices`` what they add to a search's row. The state
    ``x``, the rule's ``memory`` and ``progress`` keep an unfinished search for the next call.
    """
    rng = as_rng(generator, pool[0])
    _run(
        settings, code, prices, timer, timer_rng, rng, borrowed(x), memory, progress[0], rows, limit
    )


@kernel
def start_length(code: Code, generator: np.random.Generator, pool: np.ndarray) -> int:
    """Return the length of a state that the user's start draws."""
    arguments = np.empty(0), as_rng(generator, pool[0]), code.start.values
    return call(code.start.address, np.int64, arguments)
