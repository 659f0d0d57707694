"""Give a public function the keywords of a model, from the table of parameters."""

import functools
import inspect
import textwrap
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast, get_type_hints

from dsr_dask._api.any_model import AnyModel, AnyOptimumModel
from dsr_dask._model.parameters import PARAMETERS, Parameter, Shown, TradeOff, rows
from dsr_dask._model.process_parameters import PROCESS_PARAMETERS, WAYS_TO_RESET
from dsr_dask._model.processes.own_step import OwnStep, step_of
from dsr_dask._model.processes.registry import grid_type
from dsr_dask._results.variables import is_in_use

Function = TypeVar("Function", bound=Callable[..., Any])
_IN_DOCSTRING = "    {model}\n"


def _described(row: Parameter, any_process: bool) -> str:
    """Return a keyword's entry in a docstring, with any other meaning that it has for a process."""
    sentences = f"{row.help[0].upper()}{row.help[1:]}."
    if any_process and (other := PROCESS_PARAMETERS.get(row.name, row)).help != row.help:
        sentences += f" With ``process``: {other.help}."
    lines = (f"        {line}\n" for line in textwrap.wrap(sentences, 90))
    return "".join([f"    {row.name}\n", *lines])


def _is_missing(row: Parameter, given: dict[str, Any]) -> bool:
    return row.required and row.name not in given and given.get(row.stand_in) is None


def _shown_default(row: Parameter, any_process: bool) -> Any:
    if row.stand_in or (any_process and (row.required or row.name not in PARAMETERS)):
        return None
    return inspect.Parameter.empty if row.required else row.default


def _keywords_for(given: dict[str, Any], of_walker: dict[str, Parameter]) -> dict[str, Parameter]:
    """Return the rows that a function takes for the call's process, from those for the walker."""
    parameters = given.get("parameters")
    for name in map(str, parameters if isinstance(parameters, Mapping) else ()):
        if is_in_use(name):
            raise ValueError(f"parameters has {name!r}, a name that the result uses: rename it")
    kind = grid_type(given).kind
    if isinstance(given["process"], str) and issubclass(kind, OwnStep):
        raise TypeError(f"process must be the step's function, not the name {given['process']!r}")
    known = dict(kind.parameters)
    if "p_r" in of_walker:
        return known
    # The function finds the best way to reset.
    return {k: row for k, row in known.items() if k not in WAYS_TO_RESET} | rows(TradeOff)


def _why_not_for_process(key: str, process: Any) -> str:
    """Say why the call's process lacks a keyword that another has, and what to give instead."""
    if process is None:
        if key in WAYS_TO_RESET:
            return f"{key} needs a process in continuous time. The walker takes p_r or rate"
        needed = "a step of your own" if key in ("dt", "parameters") else '"brownian"'
        return f"{key} has no meaning for the walker: give {needed} as process"
    is_own, named = not isinstance(process, str), f"process {process!r}"
    start = f"{key} has no meaning for {step_of(process).title if is_own else named}"
    if key == "p_r" and (is_own or process == "brownian"):
        return f"{start}, whose time is continuous: give rate, period or waiting_time"
    if is_own and (key == "dt" or key in WAYS_TO_RESET):
        return f"{start}, which has no argument dt: its time is discrete, and p_r sets its resets"
    if key == "dt":
        return f"{start}, which needs no time step: leave it out"
    if is_own:
        return f"{start}. If your function takes it, give parameters={{{key!r}: ...}}"
    return start if key in PROCESS_PARAMETERS else f"{start}: it belongs to the walker"


def _require_given(name: str, known: Mapping[str, Parameter], given: dict[str, Any]) -> None:
    if missing := [row.name for row in known.values() if _is_missing(row, given)]:
        raise TypeError(f"{name}() needs the keyword arguments {', '.join(missing)}")
    ways = [way for way in WAYS_TO_RESET if way in known]
    if "process" in given and ways and given.keys().isdisjoint(ways):
        listed = ways[0] if len(ways) == 1 else f"one of {', '.join(ways)}"
        raise TypeError(f"this process needs to be told when resets come: give {listed}")


def takes(
    model: type,
    because: str = "",
    passes_on: bool = False,
    any_process: bool = False,
    for_a_process: str = "use sweep or sample",
) -> Callable[[Function], Function]:
    """Return a decorator that gives a function with ``**model`` the keywords of ``model``.

    They appear in its signature and docstring, and any other keyword is refused. ``because`` says
    why it lacks the other parameters.

    With ``passes_on``, keywords that are not the model's are left to the function. With
    ``any_process``, the keyword ``process`` may select another kind, with keywords of its own.
    Without it, ``for_a_process`` says what to do instead.
    """
    hints, of_walker = get_type_hints(model), rows(model)
    listed = sorted(of_walker.values(), key=lambda row: not row.required)
    if any_process:
        hints = get_type_hints(AnyModel if "p_r" in of_walker else AnyOptimumModel)
        listed += [PROCESS_PARAMETERS[k] for k in hints if k not in of_walker]

    def decorate(function: Function) -> Function:
        """Wrap the function, and add the model's keywords to its signature."""
        own = inspect.signature(function)
        *keywords, rest = own.parameters.values()
        name = function.__name__

        def refuse(key: str, process: Any) -> None:
            if key in hints:
                raise TypeError(_why_not_for_process(key, process))
            if key in PARAMETERS or key in PROCESS_PARAMETERS:
                reason = because and (key in PARAMETERS or any_process)
                raise TypeError(f"{key} has no meaning in {name}{f', {because}' if reason else ''}")
            if not passes_on:
                hint = ". Values for your functions go in parameters" if process else ""
                if process == "brownian" and key == "D":
                    hint = ". The diffusion constant is the keyword diffusion"
                raise TypeError(f"{name}() got an unexpected keyword argument {key!r}{hint}")

        @functools.wraps(function)
        def checked(*positional: Any, **given: Any) -> Any:
            """Refuse a keyword that the function does not take, and then call it."""
            known, others = of_walker, {"process", *(keyword.name for keyword in keywords)}
            if (process := given.get("process")) is not None:
                if not any_process:
                    raise TypeError(f"{name} takes no process, only the walker: {for_a_process}")
                known = _keywords_for(given, of_walker)
            # The signature shows None for these, so that means that they are left out.
            optional = hints.keys() | PROCESS_PARAMETERS.keys()
            optional -= of_walker.keys() if process is None else set()
            given = {k: v for k, v in given.items() if v is not None or k not in optional}
            for key in (key for key in given if key not in known and key not in others):
                refuse(key, process)
            if positional:
                raise TypeError(f"{name}() takes keyword arguments only")
            _require_given(name, known, given)
            defaults = {row.name: row.default for row in listed if row.shown is Shown.ATTRIBUTE}
            return function(**defaults | given)

        parameters = [
            inspect.Parameter(
                row.name,
                inspect.Parameter.KEYWORD_ONLY,
                default=_shown_default(row, any_process),
                annotation=hints[row.name],
            )
            for row in listed
        ]
        parameters += [*keywords, rest] if passes_on else keywords
        checked.__signature__ = own.replace(parameters=parameters)  # type: ignore[attr-defined]
        # Python 3.13 strips a docstring's indentation, so it is made the same everywhere.
        text = textwrap.indent(inspect.getdoc(function) or "", "    ").lstrip()
        entries = "".join(_described(row, any_process) for row in listed)
        checked.__doc__ = text.replace(_IN_DOCSTRING, entries)
        return cast(Function, checked)

    return decorate
