"""Arithmetic on spans, which are runs of neighbouring floats in a C-contiguous array.

In compiled code a span is a bare pointer, and no bounds are checked. Most operations have a Python
body, which says what they do and runs if the compiler is off, and a loop over LLVM vectors. With
Numba's own loops instead, the solver takes about half as long again, both to compile and to run.
No sum is reordered to suit the width of a vector, so results are the same on every CPU.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from dsr_dask._compile.jit import Function, helper
from dsr_dask._compile.simd import emit_copies

Span = np.ndarray
_FLOAT, _INT = ir.DoubleType(), ir.IntType(64)


def _declare(function: Callable[..., Any], result: Any, lower: Callable[..., Any]) -> None:
    """Tell Numba that ``lower`` emits the code for a call of ``function``, of type ``result``."""

    def typer(*kinds: Any) -> Any:
        return result(*map(types.unliteral, kinds))

    typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
    type_callable(function)(lambda _: typer)
    lower_builtin(function, types.VarArg(types.Any))(lower)


def span(array: np.ndarray, index: tuple[int, ...]) -> Span:
    """Return the values of an array from ``array[index]`` to its end, as one row."""
    return array.reshape(-1)[np.dot(index, array.strides) // array.itemsize :]


def _emit_span(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    assert kind.layout == "C" and kind.dtype == types.float64
    array = context.make_array(kind)(context, builder, values[0])
    index = cgutils.unpack_tuple(builder, values[1])
    return cgutils.get_item_pointer(context, builder, kind, array, index)


_declare(span, types.CPointer(types.float64), _emit_span)


def _compiled_as(emit: Callable[..., None]) -> Callable[[Function], Function]:
    """Make compiled code call one routine, whose body ``emit(builder, *arguments)`` writes."""

    def decorate(function: Function) -> Function:
        """Declare to Numba that a call of ``function`` is a call of the routine."""

        def lower(context: Any, builder: Any, _: Any, values: Any) -> Any:
            kind = ir.FunctionType(ir.VoidType(), [value.type for value in values])
            name = f"dsr_dask_{function.__name__}"
            routine = cgutils.get_or_insert_function(builder.module, kind, name)
            if routine.is_declaration:
                routine.linkage = "linkonce_odr"
                routine.attributes.add("noinline")
                routine.attributes.add("optsize")
                body = ir.IRBuilder(routine.append_basic_block())
                emit(body, *routine.args)
                body.ret_void()
            # LLVM would take long to unroll and vectorise the loops around these calls.
            builder.function.attributes.add("optsize")
            builder.call(routine, values)
            return context.get_dummy_value()

        _declare(function, types.void, lower)
        return function

    return decorate


def _address(builder: Any, pointer: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), kind.as_pointer())


def _load(builder: Any, pointer: Any, index: Any, kind: Any) -> Any:
    place = _address(builder, pointer, index, kind)
    # An unordered load is a plain one, except that LLVM does not vectorise its short loop.
    if kind == _FLOAT:
        return builder.load_atomic(place, "unordered", 8)
    return builder.load(place, align=8)


def _broadcast(builder: Any, number: Any, kind: Any) -> Any:
    return number if kind == _FLOAT else emit_copies(builder, number, kind.count)


def _update(builder: Any, out: Any, count: Any, widths: list[int], new: Callable[..., Any]) -> None:
    """Emit loops that replace a span by ``new(old, index)``, in vectors of each width in turn."""
    start = _INT(0)
    for lanes in widths:
        kind = ir.VectorType(_FLOAT, lanes) if lanes > 1 else _FLOAT
        stop = builder.and_(count, _INT(-lanes))  # Rounds down to whole vectors.
        with cgutils.for_range_slice(builder, start, stop, _INT(lanes)) as (index, _):
            values = new(_load(builder, out, index, kind), index)
            builder.store(values, _address(builder, out, index, kind), align=8)
        start = stop


def _elementwise(formula: Callable[..., Any]) -> Callable[[Function], Function]:
    """Compile ``f(out, number, [source,] count)`` as ``formula(builder, old, number, source)``."""

    def emit(builder: Any, out: Any, number: Any, *rest: Any) -> None:
        source, count = rest if len(rest) == 2 else (out, *rest)

        def new(old: Any, index: Any) -> Any:
            given = _load(builder, source, index, old.type)
            return formula(builder, old, _broadcast(builder, number, old.type), given)

        _update(builder, out, count, [4, 1], new)

    return _compiled_as(emit)


@_elementwise(lambda builder, old, factor, given: builder.fadd(old, builder.fmul(factor, given)))
def add_scaled(out: Span, factor: float, source: Span, count: int) -> None:
    """Add ``factor`` times the first ``count`` values of ``source`` to those of ``out``."""
    out[:count] += factor * source[:count]


@_elementwise(lambda b, old, factor, given: b.fadd(old, b.fmul(b.fmul(factor, given), given)))
def add_scaled_squares(out: Span, factor: float, source: Span, count: int) -> None:
    """Add ``factor`` times the squares of the first ``count`` values of ``source`` to ``out``."""
    out[:count] += factor * source[:count] * source[:count]


@_elementwise(lambda builder, _, factor, given: builder.fmul(factor, given))
def put_scaled(out: Span, factor: float, source: Span, count: int) -> None:
    """Write ``factor`` times the first ``count`` values of ``source`` into ``out``."""
    out[:count] = factor * source[:count]


@_elementwise(lambda builder, old, divisor, _: builder.fdiv(old, divisor))
def divide(out: Span, divisor: float, count: int) -> None:
    """Divide the first ``count`` values in place."""
    out[:count] /= divisor


@_elementwise(lambda builder, old, value, _: value)
def fill(out: Span, value: float, count: int) -> None:
    """Set the first ``count`` values to ``value``."""
    out[:count] = value


def _flushed(builder: Any, old: Any, least: Any, _: Any) -> Any:
    below = builder.fcmp_ordered("<", old, least)
    above = builder.fcmp_ordered(">", old, builder.fneg(least))
    return builder.select(builder.and_(below, above), old.type(None), old)


@_elementwise(_flushed)
def flush(out: Span, least: float, count: int) -> None:
    """Set to 0 those of the first ``count`` values whose magnitude is below ``least``."""
    out[:count][np.abs(out[:count]) < least] = 0


def _emit_mixture(
    builder: Any, out: Any, weights: Any, source: Any, rows: Any, step: Any, count: Any
) -> None:
    """List the rows whose weight is not 0, and then add them up in registers, by columns."""
    factors, starts = builder.alloca(_FLOAT, rows), builder.alloca(source.type, rows)
    kept = cgutils.alloca_once_value(builder, _INT(0))
    with cgutils.for_range(builder, rows) as row:
        factor, at = _load(builder, weights, row.index, _FLOAT), builder.load(kept)
        start = builder.gep(source, [builder.mul(row.index, step)])
        builder.store(factor, builder.gep(factors, [at]))
        builder.store(start, builder.gep(starts, [at]))
        is_kept = builder.fcmp_unordered("!=", factor, _FLOAT(0))
        builder.store(builder.add(at, builder.zext(is_kept, _INT)), kept)

    def new(old: Any, index: Any) -> Any:
        sums, kind = cgutils.alloca_once_value(builder, old), old.type
        with cgutils.for_range(builder, builder.load(kept)) as row:
            factor = _broadcast(builder, builder.load(builder.gep(factors, [row.index])), kind)
            given = _load(builder, builder.load(builder.gep(starts, [row.index])), index, kind)
            builder.store(builder.fadd(builder.load(sums), builder.fmul(factor, given)), sums)
        return builder.load(sums)

    _update(builder, out, count, [16, 4, 1], new)


@_compiled_as(_emit_mixture)
def add_mixture(out: Span, weights: Span, source: Span, rows: int, step: int, count: int) -> None:
    """Add the product of ``rows`` weights and a matrix whose rows lie ``step`` apart.

    A row of weight 0 is skipped, which saves time and keeps 0 times inf out of the sum.
    """
    for row in np.flatnonzero(weights[:rows]):
        out[:count] += weights[row] * source[row * step :][:count]


@helper
def total(source: Span, count: int) -> float:
    """Return the sum of the first ``count`` values."""
    result = 0.0
    for j in range(count):
        result += source[j]
    return result
