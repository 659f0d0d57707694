"""Short vectors for compiled code: four floats, or eight 64-bit words.

They are LLVM's portable vectors. Each lane does plain IEEE or integer arithmetic, so a CPU
without SIMD gives the same bits, only later. Loads and stores are not bounds-checked.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

FLOAT_LANES, WORD_LANES = 4, 8


class Lanes(types.Type):
    """The Numba type of a vector of floats or of words."""

    def __init__(self, floats: bool) -> None:
        super().__init__(f"Lanes(floats={floats})")
        self.floats = floats

    @property
    def vector(self) -> Any:
        if self.floats:
            return ir.VectorType(ir.DoubleType(), FLOAT_LANES)
        return ir.VectorType(ir.IntType(64), WORD_LANES)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, lanes.vector)


def _address(context: Any, builder: Any, array: Any, args: Any, lanes: Lanes) -> Any:
    data = context.make_array(array)(context, builder, args[0]).data
    return builder.gep(builder.bitcast(data, lanes.vector.as_pointer()), [args[1]])


def emit_copies(builder: Any, value: Any, count: int) -> Any:
    """Emit the code for a vector with ``value`` in each of so many lanes."""
    empty = ir.VectorType(value.type, count)(None)
    first = builder.insert_element(empty, value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), count)(None))


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """Return the ``index``-th vector of a contiguous array."""
    lanes = Lanes(array.dtype == types.float64)

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args, lanes), align=8)

    return lanes(array, types.int64), emit


@intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Write the ``index``-th vector of a contiguous array."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, args, lanes), align=8)
        return context.get_dummy_value()

    return types.none(array, types.int64, lanes), emit


@intrinsic
def broadcast(_: Any, value: Any) -> Any:
    """Return a vector with one float in every lane."""
    return Lanes(True)(types.float64), lambda _, b, __, args: emit_copies(b, args[0], FLOAT_LANES)


@intrinsic
def first_lane(_: Any, value: Any) -> Any:
    """Return a vector with one float in the first lane, and zeros in the others."""

    def emit(_: Any, builder: Any, signature: Any, args: Any) -> Any:
        zeros = signature.return_type.vector(None)
        return builder.insert_element(zeros, args[0], ir.IntType(32)(0))

    return Lanes(True)(types.float64), emit


@intrinsic
def masked(_: Any, lanes: Any, mask: Any) -> Any:
    """Return the floats if ``mask`` is -1 and zeros if it is 0, without a branch."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        bits = emit_copies(builder, args[1], FLOAT_LANES)
        kept = builder.and_(builder.bitcast(args[0], bits.type), bits)
        return builder.bitcast(kept, lanes.vector)

    return lanes(lanes, types.int64), emit


@intrinsic
def top_bits(_: Any, words: Any) -> Any:
    """Return the highest bit of each word, packed into one number with the first lane lowest."""

    def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
        negative = builder.icmp_signed("<", args[0], words.vector(None))
        return builder.zext(builder.bitcast(negative, ir.IntType(WORD_LANES)), ir.IntType(64))

    return types.int64(words), emit


@intrinsic
def lowest_set_bit(_: Any, bits: Any) -> Any:
    """Return the position of the lowest 1 in a word, which must not be 0."""
    return types.int64(types.int64), lambda _, b, __, args: b.cttz(args[0], ir.IntType(1)(1))


@intrinsic
def bits_of(_: Any, value: Any) -> Any:
    """Return the 64 bits of a float as an integer."""
    return types.int64(types.float64), lambda _, b, __, args: b.bitcast(args[0], ir.IntType(64))


@intrinsic
def from_bits(_: Any, bits: Any) -> Any:
    """Return the float that has these 64 bits."""
    return types.float64(types.int64), lambda _, b, __, args: b.bitcast(args[0], ir.DoubleType())


@intrinsic
def wide_product(_: Any, a: Any, b: Any) -> Any:
    """Return the high and the low word of a product of unsigned words."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        wide = ir.IntType(128)
        product = builder.mul(builder.zext(args[0], wide), builder.zext(args[1], wide))
        words = [
            builder.trunc(v, ir.IntType(64)) for v in (builder.lshr(product, wide(64)), product)
        ]
        return context.make_tuple(builder, signature.return_type, words)

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64), emit


def _define(operation: Any, for_floats: str, for_words: str) -> None:
    """Define an operator on vectors, by the LLVM instructions for floats and for words."""

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(_: Any, builder: Any, __: Any, args: Any) -> Any:
            other = args[1] if a == b else emit_copies(builder, args[1], WORD_LANES)
            return getattr(builder, for_floats if a.floats else for_words)(args[0], other)

        return a(a, b if a == b else types.int64), emit

    # No annotations: Numba wants the two signatures to match to the letter.
    overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if isinstance(a, Lanes) else None)


_define(operator.add, "fadd", "add")
_define(operator.sub, "fsub", "sub")
_define(operator.mul, "fmul", "mul")
_define(operator.xor, "", "xor")
_define(operator.lshift, "", "shl")
_define(operator.rshift, "", "lshr")
