"""Compile a user's function with Numba, once for all the values of its parameters.

`bind` gives a function of the leading arguments and of an array with those values. Code that is
compiled for each user's function calls it directly. A cached kernel calls it by its address.
"""

import inspect
import linecache
import re
import threading
import warnings
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from dsr_dask._compile.addresses import address_of
from dsr_dask._compile.jit import users_options
from dsr_dask._model.fingerprint import Copier
from dsr_dask._model.functions import UserFunction
from dsr_dask._simulation.real_space.bounds import CheckingCompiler
from dsr_dask._simulation.rng.generator import RNG

# The Numba type of a state, and of the values of parameters.
FLOATS = types.float64[::1]
# Threads wait for the first one's result, and do not each compile the same function.
compiling = threading.RLock()
_CAUSE_LINES = 3


class Bound(NamedTuple):
    """A compiled function, to be called as ``function(*leading, values)``."""

    function: Any
    values: np.ndarray
    # The Numba types of the leading arguments, and of what the user's function returns.
    leading: tuple[Any, ...]
    returns: Any

    def address(self, result: Any) -> int:
        """Return the address for `call`, with what it returns converted to that Numba type."""
        with compiling:
            return address_of(self.function, result, *self.leading, FLOATS)


def bind(function: UserFunction, leading: tuple[Any, ...], values: Mapping[str, float]) -> Bound:
    """Compile a function for the types of its leading arguments, or raise a TypeError.

    ``values`` are for its other arguments, by name. They are passed as floats, since Numba's
    integers overflow and make 2 ** -1 zero. Only those that must be integers are, as an index is.
    """

    def attempt(integers: frozenset[str]) -> tuple[Any, Any] | str:
        with compiling:
            return _compiled(function, leading, tuple(values), integers)

    found = attempt(frozenset())
    whole = frozenset(name for name, value in values.items() if float(value).is_integer())
    if isinstance(found, str) and not isinstance(found := attempt(whole), str):
        for name in sorted(whole):
            if not isinstance(fewer := attempt(whole - {name}), str):
                found, whole = fewer, whole - {name}
    if isinstance(found, str):
        raise TypeError(found)
    return Bound(found[0], np.array([*values.values()], float), leading, found[1])


# Entries are never dropped: kernels hold their addresses, and Numba frees no machine code anyway.
@cache
def _compiled(
    function: UserFunction, leading: tuple, names: tuple[str, ...], integers: frozenset[str]
) -> tuple[Any, Any] | str:
    """Return the function for a `Bound` and the type that it returns, or why there is none."""
    plain, codes = function.function, []

    def jitted(copy: FunctionType) -> Any:
        codes.append(copy.__code__)
        return _jitted(copy, inline=copy.__name__ == plain.__name__)

    # The source text and the type of each argument.
    passed = [(f"leading_{k}", kind) for k, kind in enumerate(leading)]
    space: dict[str, Any] = {}
    first = "".join(f"{text}, " for text, _ in passed)
    try:
        with warnings.catch_warnings(action="ignore", category=numba.NumbaWarning):
            space["function"], _ = Copier(jitted).copy(plain)
            rest = list(inspect.signature(space["function"].py_func).parameters.values())
            for k, one in enumerate(rest[len(leading) :]):
                if one.name in integers:
                    passed.append((f"int(values[{names.index(one.name)}])", types.int64))
                elif one.name in names:
                    passed.append((f"values[{names.index(one.name)}]", types.float64))
                else:
                    space[f"default_{k}"] = one.default
                    passed.append((f"default_{k}", numba.typeof(one.default)))
            texts, kinds = zip(*passed, strict=True)
            returns = _return_type(space["function"], kinds)
    except Exception as error:
        return _explained(function, error, codes)
    exec(f"def bound({first}values): return function({', '.join(texts)})", space)
    return numba.njit(space["bound"], inline="always", **users_options(inline=True)), returns


def _jitted(function: FunctionType, inline: bool) -> Any:
    """Wrap a function for Numba with checks of all indices, whatever its own decorator said."""
    options = dict(vars(function)["options"])
    if options.pop("vectorize", False):
        return numba.vectorize(function)
    signatures = [
        one.return_type(
            *(RNG if isinstance(k, types.NumPyRandomGeneratorType) else k for k in one.args)
        )
        for one in options.pop("signatures", ())
    ]
    options |= users_options(inline) | {"boundscheck": True, "pipeline_class": CheckingCompiler}
    return numba.njit(signatures or None, **options)(function)


def _return_type(jitted: Any, kinds: tuple) -> Any:
    """Compile a function for arguments of those types, and return the type of its result."""
    jitted.get_call_template(kinds, {})
    signature = jitted.typingctx.resolve_function_type(numba.typeof(jitted), kinds, {})
    if signature is None:
        raise TypeError(f"its signature does not take {kinds}")
    return signature.return_type


def _explained(function: UserFunction, error: Exception, codes: list[CodeType]) -> str:
    """Cut Numba's report down to its cause, and the innermost of the user's lines that it names."""
    report = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    head, *_ = re.split(r'\n\s*(?:File "|During:|There are )', report)
    lines = (line.strip()[:200] for line in head.splitlines())
    cause = [line for line in lines if line and not line.startswith("Failed in ")]
    places = re.findall(r'File "(.*)", line (\d+)', report)
    places += re.findall(r"(?:at|from) (.*) \((\d+)\)", report)
    own = [
        (code, int(line))
        for file, line in places
        for code in codes
        if Path(file).name == Path(code.co_filename).name and int(line) in _lines(code)
    ]
    where = ""
    if own:
        code, line = own[0]
        source = linecache.getline(code.co_filename, line).strip()
        where = f", at line {line} of {code.co_filename}, in {code.co_name}"
        where += f":\n    {source}" if source else ""
    return "\n".join(
        [f"{function.title} cannot be compiled with Numba{where}", *cause[:_CAUSE_LINES]]
    )


def _lines(code: CodeType) -> range:
    return range(code.co_firstlineno, max(line or 0 for *_, line in code.co_lines()) + 1)
