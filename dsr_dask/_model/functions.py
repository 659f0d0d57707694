"""A function of the user's, as a process holds it: known by a digest, and sent by value."""

import hashlib
import inspect
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import cloudpickle


@dataclass(frozen=True)
class UserFunction:
    """Two are equal if their code, and all the values and functions that it uses, are the same."""

    function: Callable[..., Any] = field(compare=False, repr=False)
    # What it is for, such as "step" or "force". Messages name it.
    role: str
    name: str
    # The arguments after the leading ones, which are matched by name, and those without a default.
    named: tuple[str, ...]
    required: tuple[str, ...]
    digest: str

    @classmethod
    def checked(cls, role: str, function: Any, leading: tuple[str, ...]) -> "UserFunction":
        """Wrap a function whose first arguments are, by position, the ``leading`` ones."""
        if not callable(function):
            raise TypeError(
                f"{role} must be a function of ({', '.join(leading)}), not {function!r}"
            )
        plain = getattr(function, "py_func", function)
        rest = list(inspect.signature(plain).parameters.values())[len(leading) :]
        name = getattr(plain, "__name__", "<lambda>").replace("<lambda>", "custom")
        required = tuple(one.name for one in rest if one.default is one.empty)
        digest = hashlib.sha256(cloudpickle.dumps(plain)).hexdigest()
        return cls(function, role, name, tuple(one.name for one in rest), required, digest)

    def __str__(self) -> str:
        return f"{self.name}, sha256 {self.digest[:24]}"
