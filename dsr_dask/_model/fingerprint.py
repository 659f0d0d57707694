"""Copy a user's function together with all that it uses, and describe the copy as plain data.

The copy shares nothing with the user's modules. So it keeps the values that it had at the call,
pickles by value, and is exactly what its description says. The description is of the bytecode,
without file names, line numbers, comments or docstrings.
"""

import bisect
import builtins
import dis
import hashlib
import itertools
import random
from collections import namedtuple
from collections.abc import Callable, Iterator
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

# Numba has its own versions of what these packages offer, so that is known by name alone.
_LIBRARIES = {"builtins", "cmath", "math", "numba", "numpy", "operator", "_operator", "scipy"}
_GENERATORS = np.random.Generator, np.random.RandomState, random.Random
_ATTRIBUTE_LOADS = "LOAD_ATTR", "LOAD_METHOD"
# Whether these appear depends on the layout of the source, and on where modules were imported.
_WITHOUT_EFFECT = "NOP", "EXTENDED_ARG", "PUSH_NULL"
_USE_RNG = "Draw from the argument rng alone, as in rng.normal(), so that a seed fixes the result"


class Unusable(Exception):
    """A function uses something that compiled code cannot, or must not."""


def python_function(given: Any) -> Any:
    """Return the Python function behind one of Numba's decorators, and anything else as it is."""
    if type(given).__module__.startswith("numba."):
        return getattr(getattr(given, "_dispatcher", given), "py_func", given)
    return given


class Copier:
    """Copies functions. Each copy is passed to ``wrap``, whose result its callers then use."""

    def __init__(self, wrap: Callable[[FunctionType], Any] = lambda function: function) -> None:
        self._wrap = wrap
        # By the id of the original. The entry of a function that is still being copied is None.
        self._done: dict[int, tuple[Any, Any] | None] = {}

    def copy(self, value: Any) -> tuple[Any, Any]:
        """Return a copy of a function or of a value that it uses, and its description."""
        if _is_random(value):
            raise Unusable(f"is another source of random numbers. {_USE_RNG}")
        if value is None or isinstance(value, int | float | complex | str | bytes | np.dtype):
            return value, repr(value)
        if isinstance(value, np.ndarray | np.generic) and not value.dtype.hasobject:
            content = hashlib.sha256(value.tobytes()).hexdigest()
            return value.copy(), (type(value).__name__, str(value.dtype), value.shape, content)
        if isinstance(value, tuple):
            pairs = [self.copy(item) for item in value]
            kind, label = self.copy(type(value))
            items = getattr(kind, "_make", tuple)(item for item, _ in pairs)
            return items, (label, [description for _, description in pairs])
        if name := _library_name(value):
            return value, name
        if id(value) not in self._done:
            self._done[id(value)] = None
            self._done[id(value)] = self._definition(value)
        if (found := self._done[id(value)]) is None:
            raise Unusable("calls itself, which could overflow a worker's stack. Write a loop")
        return found

    def _definition(self, value: Any) -> tuple[Any, Any]:
        if isinstance(python_function(value), FunctionType):
            return self._function(value)
        if isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields"):
            defaults, described = self.copy(tuple(vars(value).get("_field_defaults", {}).values()))
            layout: Any = value.__name__, value._fields
            return namedtuple(*layout, defaults=defaults), (layout, described)
        if isinstance(value, type) and issubclass(value, Exception):
            return type(value.__name__, (Exception,), {}), value.__name__
        raise Unusable(
            f"is a {type(value).__name__}. Compiled code can use numbers, tuples, NumPy arrays and "
            "plain functions, also as module.name"
        )

    def _function(self, given: Any) -> tuple[Any, Any]:
        """Copy a function with its globals, closed-over values, defaults and Numba's options."""
        function = python_function(given)
        # Cloudpickle may drop the name of the file, which messages need.
        file = vars(function).get("file", function.__code__.co_filename)
        code, closure = _in_file(function.__code__, file), function.__closure__ or ()
        cells = {name: c.cell_contents for name, c in zip(code.co_freevars, closure, strict=True)}
        outside, copies = vars(builtins) | function.__globals__ | cells, {"__name__": "__main__"}
        used: dict[str, Any] = {}
        for path, line in _outside_names(code, set(cells)):
            try:
                used |= self._copy_path(path, outside, copies)
            except Unusable as error:
                where = f"{'.'.join(path)} (at line {line} of {file}, in {code.co_name})"
                raise Unusable(f"uses {where}, which {error}") from None
        closure = tuple(CellType(copies.pop(name, None)) for name in cells)
        keywords = function.__kwdefaults__ or {}
        try:
            defaults, described = self.copy((function.__defaults__, tuple(keywords.items())))
        except Unusable as error:
            raise Unusable(f"has a default that {error}") from None
        copy = FunctionType(code, copies, function.__name__, defaults[0], closure)
        copy.__kwdefaults__ = dict(defaults[1])
        vars(copy).update(file=file, options=(options := _numba_options(given)))
        return self._wrap(copy), (_described(code), sorted(used.items()), described, repr(options))

    def _copy_path(self, path: list[str], source: dict, copies: dict) -> dict[str, Any]:
        """Copy what a dotted name such as ``config.k`` stands for, and describe it by that name."""
        name, *rest = path
        if name not in source:
            raise Unusable("is not defined")
        value = source[name]
        if isinstance(value, ModuleType) and rest and not _is_random(value):
            inner = {rest[0]: getattr(value, rest[0])} if hasattr(value, rest[0]) else {}
            is_library = value.__name__.partition(".")[0] in _LIBRARIES
            # Under a name that cannot be imported, a module is pickled by value.
            module = copies.setdefault(name, value if is_library else ModuleType(f"<{name}>"))
            found = self._copy_path(rest, inner, {} if is_library else vars(module))
            return {f"{name}.{key}": description for key, description in found.items()}
        copies[name], description = self.copy(value)
        return {name: description}


def _is_random(value: Any) -> bool:
    owner = getattr(value, "__self__", value)
    module = getattr(value, "__name__" if isinstance(value, ModuleType) else "__module__", "")
    return isinstance(owner, _GENERATORS) or f"{module}.".startswith(("random.", "numpy.random."))


def _library_name(value: Any) -> str:
    """Return the full name of a library's function or type, and "" for anything else."""
    is_named = callable(value) and python_function(value) is value and hasattr(value, "__name__")
    module = "numpy" if isinstance(value, np.ufunc) else str(getattr(value, "__module__", ""))
    package = module.partition(".")[0]
    # A wrapper around a user's function, as from Numba's cfunc, is no library's.
    if callable(value) and type(value).__module__.startswith("numba.core.types"):
        return f"numba.{value}"
    return f"{package}.{value.__name__}" if is_named and package in _LIBRARIES else ""


def _numba_options(given: Any) -> dict[str, Any]:
    """Return what a Numba decorator was told that changes the meaning of the function."""
    if isinstance(given, FunctionType):
        return dict(vars(given).get("options", {}))
    if hasattr(given, "ufunc"):
        return {"vectorize": True}
    options = {
        "error_model": given.targetoptions.get("error_model"),
        "locals": given.locals,
        "signatures": not given._can_compile and given.nopython_signatures,
    }
    return {name: value for name, value in options.items() if value}


def _in_file(code: CodeType, file: str) -> CodeType:
    inner = (_in_file(one, file) if isinstance(one, CodeType) else one for one in code.co_consts)
    return code.replace(co_filename=file, co_consts=tuple(inner))


def _instructions(code: CodeType) -> list[dis.Instruction]:
    return [one for one in dis.get_instructions(code) if one.opname not in _WITHOUT_EFFECT]


def _outside_names(code: CodeType, free: set[str]) -> Iterator[tuple[list[str], int | None]]:
    """Yield each global or ``free`` name that the code reads, with its attributes and its line."""
    instructions = _instructions(code)
    for k, one in enumerate(instructions):
        if one.opname == "LOAD_GLOBAL" or (one.opname == "LOAD_DEREF" and one.argval in free):
            after = itertools.takewhile(
                lambda later: later.opname in _ATTRIBUTE_LOADS, instructions[k + 1 :]
            )
            line = one.positions.lineno if one.positions else None
            yield [one.argval, *(attribute.argval for attribute in after)], line
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _outside_names(inner, free & set(inner.co_freevars))


def _described(code: CodeType) -> list[Any]:
    """Return the names of the arguments, the instructions, and the ranges of ``try`` blocks."""
    instructions = _instructions(code)
    offsets = [one.offset for one in instructions]
    found: list[Any] = [code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]]
    for one in instructions:
        argument = code.co_consts[one.arg or 0] if one.opcode in dis.hasconst else one.argval
        if one.opcode in dis.hasjrel:
            argument = bisect.bisect_left(offsets, argument)
        elif isinstance(argument, CodeType):
            argument = _described(argument)
        elif isinstance(argument, frozenset):
            argument = sorted(map(repr, argument))
        found.append((one.opname.replace("LOAD_METHOD", "LOAD_ATTR"), repr(argument)))
    for entry in vars(dis.Bytecode(code))["exception_entries"]:
        found.append([bisect.bisect_left(offsets, offset) for offset in entry[:3]])
    return found


def returns_only_false(function: Callable[..., Any]) -> bool:
    """Say whether every ``return`` of a function gives a constant such as False or None."""
    for before, one in itertools.pairwise(dis.get_instructions(function)):
        is_false = before.opname == "LOAD_CONST" and not before.argval and not one.is_jump_target
        if (one.opname == "RETURN_VALUE" and not is_false) or (
            one.opname == "RETURN_CONST" and one.argval
        ):
            return False
    return True
