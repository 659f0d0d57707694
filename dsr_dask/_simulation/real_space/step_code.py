"""The code that is compiled anew for each of the user's steps, starts and resets.

It is kept to the innermost loop, since the user waits for it. `step_kernel` has all the rest.
"""

from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numba.np.unsafe.ndarray import to_fixed_tuple

from dsr_dask._compile.addresses import address_of, assume_no_aliasing, borrowed
from dsr_dask._compile.jit import users_options
from dsr_dask._model.fingerprint import returns_only_false
from dsr_dask._model.functions import UserFunction
from dsr_dask._model.processes.own_step import OwnStep, TimedStep
from dsr_dask._simulation.real_space.functions import FLOATS, bind, compiling
from dsr_dask._simulation.real_space.rules import bind_rule
from dsr_dask._simulation.rng.generator import RNG

# The function that was called last, and so is the one at fault if something goes wrong.
ROLES = "start", "step", "protocol", "reset"
IN_START, IN_STEP, IN_RULE, IN_RESET = range(4)
# What the kernel and the loop over steps tell each other.
REPORT = np.dtype([("role", np.int64), ("weight", float), ("found", bool)], align=True)
# So many entries of the state are checked after each step. All are at a reset and at a find.
WATCHED = 8


class Callee(NamedTuple):
    """The address of compiled code, or 0 if there is none, and the values of its parameters."""

    address: int
    values: np.ndarray


class Code(NamedTuple):
    """The compiled functions of a process."""

    # Calls the step and the rule. Its first value is dt, which the kernel may shorten.
    advance: Callee
    rule: Callee
    reset: Callee
    # Without an address, its values are the state itself.
    start: Callee


def compile_code(process: OwnStep) -> Code:
    """Compile a process's functions, or raise a TypeError that names the mistake."""

    def values(function: UserFunction) -> dict[str, float]:
        takes_dt = isinstance(process, TimedStep) and "dt" in function.named
        return process.values_for(function) | ({"dt": process.step_length} if takes_dt else {})

    # As a fraction, dt is never passed as an integer.
    step = bind(process.step, (FLOATS, RNG), {"dt": 0.5} | process.values_for(process.step))
    _require_answer(process.step, step.returns)
    rule = reset = Callee(0, np.empty(0))
    weight = None
    if not process.always_allows_resets:
        bound = bind_rule(process, FLOATS)
        weight, rule = bound.function, Callee(bound.address(types.float64), bound.values)
    if process.reset:
        bound = bind(process.reset, (FLOATS, RNG), values(process.reset))
        if bound.returns != types.none:
            raise TypeError(
                f"{process.reset.title} must change x in place, as in x[0] = 0, and return nothing"
            )
        reset = Callee(bound.address(types.none), bound.values)
    with compiling:
        if isinstance(process.start, UserFunction):
            bound = bind(process.start, (RNG,), values(process.start))
            _require_state(process.start, bound.returns)
            start = Callee(_start(bound.function)[1], bound.values)
        else:
            start = Callee(0, np.array(process.start, float))
        advance = Callee(_advance(step.function, len(step.values), weight)[1], step.values)
    return Code(advance, rule, reset, start)


@cache
def _require_answer(step: UserFunction, returns: Any) -> None:
    if returns == types.none or returns_only_false(step.function):
        raise TypeError(
            f"{step.title} never returns True, so no search would end. End it with a line such as "
            "return x[0] >= x_T"
        )
    # A step that only returns where it finds the target gives None elsewhere.
    answer = returns.type if isinstance(returns, types.Optional) else returns
    if not isinstance(answer, types.Boolean | types.Integer):
        raise TypeError(
            f"{step.title} must change x in place and return True or False, not {returns}"
        )


def _require_state(start: UserFunction, returns: Any) -> None:
    is_vector = isinstance(returns, types.List) or getattr(returns, "ndim", 0) == 1
    entries = (
        returns if isinstance(returns, types.BaseTuple) else [returns.dtype if is_vector else None]
    )
    if not all(isinstance(entry, types.Integer | types.Float | types.Boolean) for entry in entries):
        raise TypeError(
            f"{start.title} must return a one-dimensional array of numbers, not {returns}"
        )


def _with_address(function: Any, *arguments: Any) -> tuple[Any, int]:
    """Compile a function that returns an integer. The address holds as long as it is kept."""
    jitted = numba.njit(function, **users_options(inline=False))
    return jitted, address_of(jitted, types.int64, *arguments)


@cache
def _start(start: Any) -> tuple[Any, int]:
    """Compile a function that draws a start, copies it to x if it fits, and returns its length."""

    def fill(x: np.ndarray, rng: Any, values: np.ndarray) -> int:
        state = np.asarray(start(rng, values))
        if len(state) == len(x):
            for k in range(len(x)):
                x[k] = state[k]
        return len(state)

    return _with_address(fill, FLOATS, RNG, FLOATS)


@cache
def _advance(step: Any, count: int, rule: Any) -> tuple[Any, int]:
    """Compile the loop over steps, for a step with ``count`` values and any rule.

    It returns the steps that it took. It stops early at a find, at a new answer of the rule, and
    at a state that is not finite.
    """

    def advance(
        state: Any, rng: Any, values: Any, kept: Any, rule_values: Any, report: Any, most: int
    ) -> int:
        assume_no_aliasing()
        # As a tuple they cannot change, so what depends on them alone is computed once.
        fixed = to_fixed_tuple(values, count)
        x, memory, of_rule = borrowed(state), borrowed(kept), borrowed(rule_values)
        taken, found, watched = 0, False, min(x.size, WATCHED)
        weight = allowed = report.weight
        while taken < most and not found and allowed == weight:
            taken += 1
            before = x[0]
            answer = step(x, rng, fixed)
            found = answer is not None and bool(answer)
            k = 0
            while k < watched:
                if x[k] - x[k] != 0:
                    return taken
                k += 1
            if rule is not None:
                report.role = IN_RULE
                allowed = rule(memory, (x[0] > before) - (x[0] < before), x, of_rule)
                report.role = IN_STEP
        report.found, report.weight = found, allowed
        return taken

    kinds = FLOATS, RNG, FLOATS, FLOATS, FLOATS, numba.from_dtype(REPORT), types.int64
    return _with_address(advance, *kinds)
