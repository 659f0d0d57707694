"""Give a public function the keywords of a model, from the table of parameters."""

import functools
import inspect
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_type_hints

from dsr_dask._model.parameters import PARAMETERS, Parameter, Shown, rows
from dsr_dask._model.processes.registry import grid_type

Function = TypeVar("Function", bound=Callable[..., Any])
_IN_DOCSTRING = "    {model}\n"


def _described(row: Parameter) -> str:
    text = textwrap.wrap(f"{row.help[0].upper()}{row.help[1:]}.", 90)
    return "".join([f"    {row.name}\n", *(f"        {line}\n" for line in text)])


def _is_missing(row: Parameter, given: dict[str, Any]) -> bool:
    return row.required and row.name not in given and given.get(row.stand_in) is None


def _shown_default(row: Parameter) -> Any:
    return None if row.stand_in else inspect.Parameter.empty if row.required else row.default


def takes(
    model: type, because: str = "", passes_on: bool = False, any_process: bool = False
) -> Callable[[Function], Function]:
    """Return a decorator that gives a function with ``**model`` the keywords of ``model``.

    They appear in its signature and docstring, and any other keyword is refused. ``because`` says
    why it lacks the other parameters.

    With ``passes_on``, keywords that are not the model's are left to the function. With
    ``any_process``, the keyword ``process`` may select another kind, with keywords of its own.
    """
    hints = get_type_hints(model)
    listed = sorted(rows(model).values(), key=lambda row: not row.required)

    def decorate(function: Function) -> Function:
        """Wrap the function, and add the model's keywords to its signature."""
        own = inspect.signature(function)
        *keywords, rest = own.parameters.values()
        name = function.__name__

        @functools.wraps(function)
        def checked(*positional: Any, **given: Any) -> Any:
            """Refuse a keyword that the function does not take, and then call it."""
            known, others = rows(model), {keyword.name for keyword in keywords}
            if any_process:
                known, others = dict(grid_type(given).kind.parameters), {*others, "process"}
            for key in given.keys() - known.keys() - others:
                if key in rows(model):
                    raise TypeError(f"{key} has no meaning for process {given['process']!r}")
                if key in PARAMETERS:
                    raise TypeError(f"{key} has no meaning in {name}{because and ', '}{because}")
                if not passes_on:
                    raise TypeError(f"{name}() got an unexpected keyword argument {key!r}")
            if positional:
                raise TypeError(f"{name}() takes keyword arguments only")
            if missing := [row.name for row in known.values() if _is_missing(row, given)]:
                raise TypeError(f"{name}() needs the keyword arguments {', '.join(missing)}")
            defaults = {row.name: row.default for row in listed if row.shown is Shown.ATTRIBUTE}
            return function(**defaults | given)

        parameters = [
            inspect.Parameter(
                row.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=_shown_default(row),
                annotation=hints[row.name],
            )
            for row in listed
        ]
        parameters += [*keywords, rest] if passes_on else keywords
        checked.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
        # Python 3.13 strips a docstring's indentation, so it is made the same everywhere.
        text = textwrap.indent(inspect.getdoc(function) or "", "    ").lstrip()
        checked.__doc__ = text.replace(_IN_DOCSTRING, "".join(map(_described, listed)))
        return cast(Function, checked)

    return decorate
