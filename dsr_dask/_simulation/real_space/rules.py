"""Compile a protocol, built in or the user's own, for a process in real space."""

import math
import numbers
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.extending import intrinsic

from dsr_dask._compile.jit import users_options
from dsr_dask._model.functions import UserFunction
from dsr_dask._model.processes.real_space import RealSpaceProcess
from dsr_dask._model.rules.protocol import BUILT_IN
from dsr_dask._simulation.real_space.functions import FLOATS, Bound, bind, compiling

_LEADING = "memory", "jump", "x", "N_r"
_NUMBERS = types.Boolean, types.Integer, types.Float


def _window(memory: int, jump: int, x: np.ndarray, N_r: float, d: int) -> tuple[int, bool]:
    squares = 0.0
    for k in range(int(d)):
        squares += x[k] * x[k]
    return memory, math.sqrt(squares) >= N_r


@cache
def _built_in(name: str, takes_array: bool) -> UserFunction:
    rule = _window if name == "window" and takes_array else BUILT_IN[name].rule
    return UserFunction.checked("protocol", rule, _LEADING)


def new_memory(process: RealSpaceProcess) -> np.ndarray:
    """Return a cleared memory for the process's rule. Setting its first entry to 0 clears it."""
    start = process.rule.start
    return np.zeros(1 + (len(start) if isinstance(start, tuple) else 1))


def bind_rule(process: RealSpaceProcess, position: Any) -> Bound:
    """Compile the protocol as ``weight(memory, jump, x, values)``, or raise a TypeError.

    That updates the array from `new_memory`, and returns a float from 0 to 1. ``position`` is the
    Numba type of x: `FLOATS`, or float64.
    """
    rule, start = process.rule, process.rule.start
    function = rule.function or _built_in(rule.name, position == FLOATS)
    entries = start if isinstance(start, tuple) else (start,)
    if not all(isinstance(entry, numbers.Real) for entry in entries):
        raise TypeError(
            f"{function.title} is compiled for a process, so its start must be a number or a "
            f"tuple of numbers, not {start!r}"
        )
    if rule.function and function.required:
        raise TypeError(f"{function.title} must take ({', '.join(_LEADING)}) and no more")
    values = {_threshold_name(function): process.N_r} | ({} if rule.function else {"d": process.d})
    # The rule must not move the searcher.
    told = position.copy(readonly=True) if position == FLOATS else position
    # A memory that starts as a whole number may become a float.
    memory, wider = None, numba.typeof(start)
    while wider != memory:
        memory, bound = wider, bind(function, (wider, types.int64, told), values)
        wider = _next_memory(function, memory, bound)
    with compiling:
        weight = _weight(bound.function, memory, repr(start), start)
    return Bound(weight, bound.values, (FLOATS, types.int64, position), types.float64)


@cache
def _threshold_name(rule: UserFunction) -> str:
    return rule.function.__code__.co_varnames[_LEADING.index("N_r")]


def _next_memory(rule: UserFunction, memory: Any, bound: Bound) -> Any:
    """Return a type that holds both the memory given and that returned. Refuse other answers."""
    answer = bound.returns
    if not (
        isinstance(answer, types.BaseTuple) and len(answer) == 2 and isinstance(answer[1], _NUMBERS)
    ):
        raise TypeError(
            f"{rule.title} must return (memory, allowed), where allowed is True, False or a number "
            f"from 0 to 1, but it returns {answer}. If x is an array, the position is x[0]."
        )
    wider = bound.function.typingctx.unify_pairs(memory, answer[0])
    entries = wider if isinstance(wider, types.BaseTuple) else (wider,)
    if not all(isinstance(entry, _NUMBERS) for entry in entries):
        raise TypeError(
            f"{rule.title} must return a memory of the same form as its start, which is {memory}, "
            f"not {answer[0]}. Protocol(rule, start=...) sets the start."
        )
    return wider


@cache
def _weight(rule: Callable[..., Any], kind: Any, _exact_start: str, start: Any) -> Any:
    """Wrap a bound rule so that it keeps its memory, of that Numba type, in an array's bytes."""

    def place(context: Any, builder: Any, array: Any) -> Any:
        data = context.make_array(FLOATS)(context, builder, array).data
        after_first = builder.gep(data, [context.get_constant(types.intp, 1)])
        return builder.bitcast(after_first, context.get_data_type(kind).as_pointer())

    @intrinsic
    def load(_: Any, memory: Any) -> Any:
        return kind(memory), lambda context, builder, _, args: context.unpack_value(
            builder, kind, place(context, builder, args[0])
        )

    @intrinsic
    def store(_: Any, memory: Any, value: Any) -> Any:
        return types.none(memory, kind), lambda context, builder, _, args: context.pack_value(
            builder, kind, args[1], place(context, builder, args[0])
        )

    def weight(memory: np.ndarray, jump: int, x: Any, values: np.ndarray) -> float:
        if memory[0] == 0:
            memory[0] = 1
            store(memory, start)
        remembered, allowed = rule(load(memory), jump, x, values)
        store(memory, remembered)
        if not 0 <= allowed <= 1:
            raise ValueError("it must allow a reset by True, False or a number from 0 to 1")
        return np.float64(allowed)

    return numba.njit(weight, **users_options(inline=True))
