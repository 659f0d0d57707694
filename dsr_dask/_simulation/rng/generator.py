"""The ``rng`` that a user's compiled functions get: a NumPy Generator, with faster common draws.

Single uniform, normal and exponential numbers are made from a *pool* of random words, which is
refilled many at a time. The Numba type is a subclass of the Generator's, so all other draws are
Numba's own.
"""

from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    make_attribute_wrapper,
    models,
    overload_method,
    register_model,
)

from dsr_dask._compile.addresses import address_of, call
from dsr_dask._compile.jit import inlined, lean_kernel, users_options
from dsr_dask._compile.simd import WORD_LANES, bits_of, from_bits
from dsr_dask._simulation.rng.elementary import uniform
from dsr_dask._simulation.rng.xoshiro import fill_words
from dsr_dask._simulation.rng.ziggurat import SPARE_BIT, layers, variate

NORMAL, EXPONENTIAL, UNIFORM = range(3)
_SIZE, _LAYERS = 1024, 2**SPARE_BIT
_POOL = np.dtype(
    [
        ("words", np.uint64, _SIZE),
        ("unused", np.int64),
        ("state", np.uint64, 4 * WORD_LANES),
        ("layers", float, (2, 2, _LAYERS + 1)),
        # The addresses of the rare work, which is thus not compiled again with each step.
        ("refill", np.int64),
        ("variate", np.int64),
    ],
    align=True,
)
_POOL_TYPE = numba.from_dtype(_POOL)
_GENERATOR = numba.typeof(np.random.default_rng(0))
_Word: Any = np.uint64
_Int: Any = np.int64


class RngType(types.NumPyRandomGeneratorType):
    """The Numba type of ``rng``."""

    def __init__(self) -> None:
        super().__init__("rng")
        self.name = "rng"


RNG = RngType()


@register_model(RngType)
class _RngModel(models.StructModel):
    def __init__(self, manager: Any, kind: RngType) -> None:
        bits = manager.lookup(_GENERATOR).get_type("bit_generator")
        super().__init__(manager, kind, [("bit_generator", bits), ("pool", _POOL_TYPE)])


make_attribute_wrapper(RngType, "pool", "pool")


def new_sources(stream: np.ndarray) -> tuple[np.random.Generator, np.ndarray]:
    """Return a Generator and an empty pool for `as_rng`, both seeded by a row of `streams`."""
    pool = np.zeros(1, _POOL)
    pool["state"] = stream
    pool["layers"], pool["refill"], pool["variate"] = _constants()
    return np.random.default_rng(stream), pool


@cache
def _constants() -> tuple[np.ndarray, int, int]:
    return (
        np.array([layers(True), layers(False)]),
        address_of(_refill, types.int64, _POOL_TYPE),
        address_of(_variate, types.float64, _POOL_TYPE, types.int64, types.uint64),
    )


@lean_kernel
def _refill(pool: Any) -> int:
    fill_words(pool.state, pool.words, _SIZE)
    return _SIZE


@lean_kernel
def _variate(pool: Any, kind: int, word: int) -> float:
    return variate(pool.layers[kind], pool.state, word)


@inlined
def draw(pool: Any, kind: int) -> float:
    """Return a number from the standard distribution of that kind.

    The ziggurat's usual case is done here, so that the CPU overlaps it with the user's arithmetic.
    """
    unused = pool.unused
    if unused == 0:
        unused = call(pool.refill, np.int64, (pool,))
    pool.unused = unused - 1
    word = pool.words[_Word(unused - 1)]
    if kind == UNIFORM:
        return uniform(word)
    layer = word & _Word(_LAYERS - 1)
    value = uniform(word) * pool.layers[kind, 0, layer]
    if value >= pool.layers[kind, 0, layer + _Word(1)]:
        value = call(pool.variate, np.float64, (pool, np.int64(kind), word))
    if kind == NORMAL:  # The spare bit becomes the sign.
        return from_bits(bits_of(value) | _Int(word >> _Word(SPARE_BIT) << _Word(63)))
    return value


def _with_bits_of(context: Any, builder: Any, signature: Any, source: Any) -> Any:
    """Start a generator of the signature's result that shares the bits of its first argument."""
    made = cgutils.create_struct_proxy(signature.return_type)(context, builder)
    given = cgutils.create_struct_proxy(signature.args[0])(context, builder, source)
    made.bit_generator = given.bit_generator
    return made


@intrinsic
def as_rng(_: Any, generator: Any, pool: Any) -> Any:
    """Join a Generator and the one record of a pool. The caller must keep both alive."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        rng = _with_bits_of(context, builder, signature, args[0])
        rng.pool = args[1]
        return rng._getvalue()

    return RNG(generator, pool), emit


@intrinsic
def _plain(_: Any, rng: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _with_bits_of(context, builder, signature, args[0])._getvalue()

    return _GENERATOR(rng), emit


def _method(implementation: Any) -> Any:
    """Give ``rng`` a method of the function's name. The function returns what to compile."""
    name, options = implementation.__name__.lstrip("_"), users_options(inline=True)
    return overload_method(RngType, name, jit_options=options, strict=False)(implementation)


def _is_absent(argument: Any) -> bool:
    return argument is None or isinstance(argument, types.NoneType | types.Omitted)


@_method
def _random(rng: Any, size: Any = None) -> Any:
    if _is_absent(size):
        return lambda rng, size=None: draw(rng.pool, UNIFORM)
    return lambda rng, size=None: _plain(rng).random(size)


@_method
def _standard_normal(rng: Any, size: Any = None) -> Any:
    if _is_absent(size):
        return lambda rng, size=None: draw(rng.pool, NORMAL)
    return lambda rng, size=None: _plain(rng).standard_normal(size)


@_method
def _uniform(rng: Any, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
    _require_numbers(low, high)
    return lambda rng, low=0.0, high=1.0, size=None: low + (high - low) * rng.random(size)


@_method
def _normal(rng: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    _require_numbers(loc, scale)
    return lambda rng, loc=0.0, scale=1.0, size=None: loc + scale * rng.standard_normal(size)


@_method
def _exponential(rng: Any, scale: Any = 1.0, size: Any = None) -> Any:
    _require_numbers(scale)
    if _is_absent(size):
        return lambda rng, scale=1.0, size=None: scale * draw(rng.pool, EXPONENTIAL)
    return lambda rng, scale=1.0, size=None: _plain(rng).exponential(scale, size)


@_method
def _integers(rng: Any, low: Any, high: Any = None, size: Any = None, endpoint: Any = False) -> Any:
    if _is_absent(high):
        return lambda rng, low, high=None, size=None, endpoint=False: _plain(rng).integers(
            0, low, size, np.int64, endpoint
        )
    return lambda rng, low, high=None, size=None, endpoint=False: _plain(rng).integers(
        low, high, size, np.int64, endpoint
    )


@_method
def _choice(rng: Any, a: Any) -> Any:
    if isinstance(a, types.Integer):
        return lambda rng, a: rng.integers(a)
    return lambda rng, a: a[rng.integers(len(a))]


def _require_numbers(*arguments: Any) -> None:
    """Refuse arrays as parameters, whose entries would all get the same random number."""
    if any(isinstance(argument, types.Array) for argument in arguments):
        raise numba.TypingError("the parameters of a distribution must be single numbers")
