"""A function of the user's, as a process holds it: known by a digest, and sent by value."""

import hashlib
import inspect
import pickle
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any

import cloudpickle

from dsr_dask._model.fingerprint import Copier, Unusable, python_function


@dataclass(frozen=True)
class UserFunction:
    """Two are equal if their code, and all the values and functions that it uses, are the same."""

    # A copy of the function and of all that it uses, as they were at the call.
    pickled: bytes = field(compare=False, repr=False)
    # What it is for, such as "step" or "force". Messages name it.
    role: str
    name: str
    # The arguments after the leading ones, which are matched by name, and those that need a value.
    named: tuple[str, ...]
    required: tuple[str, ...]
    digest: str

    @classmethod
    def checked(cls, role: str, function: Any, leading: tuple[str, ...]) -> "UserFunction":
        """Wrap a function whose first arguments are, by position, the ``leading`` ones."""
        wanted = f"{role} must be a function of ({', '.join(leading)})"
        if not isinstance(plain := python_function(function), FunctionType):
            advice = ": Numba compiles only what def or lambda makes" if callable(plain) else ""
            raise TypeError(f"{wanted}, not {function!r}{advice}")
        name = plain.__name__.replace("<lambda>", "custom")
        try:
            copy, description = Copier().copy(function)
        except Unusable as error:
            raise TypeError(f"{role} {name!r} {error}.") from None
        signature = inspect.signature(plain, follow_wrapped=False)
        every = list(signature.parameters.values())
        first, rest = every[: len(leading)], every[len(leading) :]
        if (
            plain.__code__.co_argcount < len(leading)
            or any(one.kind in (one.VAR_POSITIONAL, one.VAR_KEYWORD) for one in every)
            or any(
                one.name in {*leading, "x_T", "dt"} - {meant}
                for one, meant in zip(first, leading, strict=False)
            )
        ):
            raise TypeError(f"{wanted} and of named arguments, not {name}{signature}")
        # A result would not record a default for the target.
        required = tuple(one.name for one in rest if one.default is one.empty or one.name == "x_T")
        digest = hashlib.sha256(repr(description).encode()).hexdigest()
        named = tuple(one.name for one in rest)
        return cls(cloudpickle.dumps(copy), role, name, named, required, digest)

    @property
    def function(self) -> FunctionType:
        """A new copy of the function, in plain Python."""
        return pickle.loads(self.pickled)

    @property
    def title(self) -> str:
        """The role and the name, with which a message starts."""
        return f"{self.role} {self.name!r}"

    def __str__(self) -> str:
        return f"{self.name}, sha256 {self.digest[:24]}"
