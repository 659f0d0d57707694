"""Arithmetic on spans: so many neighbouring values of a C-contiguous array, from an index on.

Python runs these functions as written. Compiled code gets the same bits from explicit vectors,
which compile and run several times faster than Numba's loops. Nothing is bounds-checked there.
"""

import inspect
import operator
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

Index = tuple[int, ...]
Function = TypeVar("Function", bound=Callable[..., Any])

_FLOAT, _INT, _LANE = ir.DoubleType(), ir.IntType(64), ir.IntType(32)
# NumPy sums in this many lanes, and halves a longer span than this first.
_SUM_LANES, _SUM_BLOCK = 8, 128


def _span(array: np.ndarray, at: Index, count: int) -> np.ndarray:
    start = sum(map(operator.mul, at, array.strides)) // array.itemsize
    return array.reshape(-1)[start : start + count]


def _compiled_as(result: Any, emit: Callable[..., Any]) -> Callable[[Function], Function]:
    """``emit`` gets a pointer for each array and the index that follows it, and the numbers."""

    def declare(function: Function) -> Function:
        def typer(*kinds: Any) -> Any:
            return result(*map(types.unliteral, kinds))

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given, arguments = zip(signature.args, values, strict=True), []
            for kind, value in given:
                if isinstance(kind, types.Array):
                    assert kind.layout == "C" and kind.dtype == types.float64
                    array = context.make_array(kind)(context, builder, value)
                    at = cgutils.unpack_tuple(builder, next(given)[1])
                    value = cgutils.get_item_pointer(context, builder, kind, array, at)
                arguments.append(value)
            # LLVM would take long to unroll and vectorise the loops around these.
            builder.function.attributes.add("optsize")
            value = builder.call(routine(builder.module, arguments), arguments)
            return context.get_dummy_value() if result is types.void else value

        def routine(module: Any, arguments: list[Any]) -> Any:
            returns = ir.VoidType() if result is types.void else _FLOAT
            kind = ir.FunctionType(returns, [argument.type for argument in arguments])
            found = cgutils.get_or_insert_function(module, kind, f"dsr_dask_{function.__name__}")
            if found.is_declaration:
                found.linkage = "linkonce_odr"
                for attribute in ("noinline", "optsize"):
                    found.attributes.add(attribute)
                builder = ir.IRBuilder(found.append_basic_block())
                value = emit(builder, *found.args)
                builder.ret(value) if value else builder.ret_void()
            return found

        typer.pysig = inspect.signature(function)  # type: ignore[attr-defined]
        type_callable(function)(lambda _: typer)
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return function

    return declare


def _at(builder: Any, pointer: Any, index: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(pointer, [index]), kind.as_pointer())


def _whole(builder: Any, count: Any, lanes: int) -> Any:
    return builder.and_(count, _INT(-lanes))


def _load(builder: Any, pointer: Any, index: Any, kind: Any) -> Any:
    place = _at(builder, pointer, index, kind)
    # A plain load, but for one thing: LLVM leaves its short loop alone.
    if kind == _FLOAT:
        return builder.load_atomic(place, "unordered", 8)
    return builder.load(place, align=8)


def _spread(builder: Any, number: Any, kind: Any) -> Any:
    if kind == _FLOAT:
        return number
    first = builder.insert_element(kind(None), number, _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, kind.count)(None))


def _update(builder: Any, out: Any, count: Any, widths: list[int], new: Callable[..., Any]) -> None:
    """Replace a span by ``new(old, index)``, in vectors of each width in turn."""
    start = _INT(0)
    for lanes in widths:
        kind = ir.VectorType(_FLOAT, lanes) if lanes > 1 else _FLOAT
        stop = _whole(builder, count, lanes)
        with cgutils.for_range_slice(builder, start, stop, _INT(lanes)) as (index, _):
            values = new(_load(builder, out, index, kind), index)
            builder.store(values, _at(builder, out, index, kind), align=8)
        start = stop


def _elementwise(formula: Callable[..., Any]) -> Callable[[Function], Function]:
    """``formula(builder, old, number, source)`` gives the new values."""

    def emit(builder: Any, out: Any, number: Any, *rest: Any) -> None:
        source, count = (out, *rest)[-2:]

        def new(old: Any, index: Any) -> Any:
            given = _load(builder, source, index, old.type)
            return formula(builder, old, _spread(builder, number, old.type), given)

        _update(builder, out, count, [4, 1], new)

    return _compiled_as(types.void, emit)


@_elementwise(lambda builder, old, factor, given: builder.fadd(old, builder.fmul(factor, given)))
def add_scaled(
    out: np.ndarray, to: Index, factor: float, source: np.ndarray, at: Index, count: int
) -> None:
    _span(out, to, count)[:] += factor * _span(source, at, count)


@_elementwise(lambda b, old, factor, given: b.fadd(old, b.fmul(b.fmul(factor, given), given)))
def add_scaled_squares(
    out: np.ndarray, to: Index, factor: float, source: np.ndarray, at: Index, count: int
) -> None:
    _span(out, to, count)[:] += factor * _span(source, at, count) * _span(source, at, count)


@_elementwise(lambda builder, _, factor, given: builder.fmul(factor, given))
def put_scaled(
    out: np.ndarray, to: Index, factor: float, source: np.ndarray, at: Index, count: int
) -> None:
    _span(out, to, count)[:] = factor * _span(source, at, count)


@_elementwise(lambda builder, old, divisor, _: builder.fdiv(old, divisor))
def divide(out: np.ndarray, to: Index, divisor: float, count: int) -> None:
    _span(out, to, count)[:] /= divisor


@_elementwise(lambda builder, old, value, _: value)
def fill(out: np.ndarray, to: Index, value: float, count: int) -> None:
    _span(out, to, count)[:] = value


def _flushed(builder: Any, old: Any, least: Any, _: Any) -> Any:
    below, above = (
        builder.fcmp_ordered("<", old, least),
        builder.fcmp_ordered(">", old, builder.fneg(least)),
    )
    return builder.select(builder.and_(below, above), old.type(None), old)


@_elementwise(_flushed)
def flush(out: np.ndarray, to: Index, least: float, count: int) -> None:
    """Values of a smaller size than ``least`` become 0."""
    values = _span(out, to, count)
    values[np.abs(values) < least] = 0


def _mix(
    builder: Any, out: Any, weights: Any, source: Any, rows: Any, step: Any, count: Any
) -> None:
    factors, starts = builder.alloca(_FLOAT, rows), builder.alloca(source.type, rows)
    kept = cgutils.alloca_once_value(builder, _INT(0))
    with cgutils.for_range(builder, rows) as row:
        factor, at = _load(builder, weights, row.index, _FLOAT), builder.load(kept)
        builder.store(factor, builder.gep(factors, [at]))
        builder.store(
            builder.gep(source, [builder.mul(row.index, step)]), builder.gep(starts, [at])
        )
        is_kept = builder.fcmp_unordered("!=", factor, _FLOAT(0))
        builder.store(builder.add(at, builder.zext(is_kept, _INT)), kept)

    def new(old: Any, index: Any) -> Any:
        total = cgutils.alloca_once_value(builder, old)
        with cgutils.for_range(builder, builder.load(kept)) as row:
            factor = _spread(builder, builder.load(builder.gep(factors, [row.index])), old.type)
            given = _load(builder, builder.load(builder.gep(starts, [row.index])), index, old.type)
            builder.store(builder.fadd(builder.load(total), builder.fmul(factor, given)), total)
        return builder.load(total)

    _update(builder, out, count, [16, 4, 1], new)


@_compiled_as(types.void, _mix)
def add_mixture(
    out: np.ndarray,
    to: Index,
    weights: np.ndarray,
    first: Index,
    source: np.ndarray,
    at: Index,
    rows: int,
    step: int,
    count: int,
) -> None:
    """Add ``rows`` spans that are ``step`` apart, each times its weight unless that is 0."""
    values, spans = _span(out, to, count), _span(source, at, rows * step)
    for row, weight in enumerate(_span(weights, first, rows).tolist()):
        if weight != 0:
            values += weight * spans[row * step : row * step + count]


def _pairwise(builder: Any, values: Any, count: Any) -> Any:
    with builder.if_then(builder.icmp_signed(">", count, _INT(_SUM_BLOCK))):
        half = _whole(builder, builder.ashr(count, _INT(1)), _SUM_LANES)
        halves = (values, half), (builder.gep(values, [half]), builder.sub(count, half))
        builder.ret(builder.fadd(*(builder.call(builder.function, one) for one in halves)))

    def added(first: Any, *steps: Any) -> Any:
        place = cgutils.alloca_once_value(builder, first)
        with cgutils.for_range_slice(builder, *steps) as (index, _):
            more = _load(builder, values, index, first.type)
            builder.store(builder.fadd(builder.load(place), more), place)
        return builder.load(place)

    whole = _whole(builder, count, _SUM_LANES)
    lanes = added(ir.VectorType(_FLOAT, _SUM_LANES)(None), _INT(0), whole, _INT(_SUM_LANES))
    sums = [builder.extract_element(lanes, _LANE(lane)) for lane in range(_SUM_LANES)]
    while sums[1:]:
        sums = list(map(builder.fadd, sums[::2], sums[1::2]))
    return added(sums[0], whole, count, _INT(1))


@_compiled_as(types.float64, _pairwise)
def total(source: np.ndarray, at: Index, count: int) -> float:
    """Added up in NumPy's order, on which released results depend."""
    return _span(source, at, count).sum()
