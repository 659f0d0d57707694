"""The grid of a process in real space, which also holds the user's functions and parameters."""

import itertools
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np

from dsr_dask._model import checks
from dsr_dask._model.axes import Axes
from dsr_dask._model.costs import ANY_UNITS, OWN, Costs, cost_identity
from dsr_dask._model.distributions import TimeDistribution
from dsr_dask._model.functions import UserFunction
from dsr_dask._model.grid import Grid, Rules, checked_costs
from dsr_dask._model.parameters import Parameter, TradeOff, rows
from dsr_dask._model.process_parameters import ANY_REAL, WAYS_TO_RESET
from dsr_dask._model.processes.real_space import CompiledRule, RealSpaceProcess
from dsr_dask._model.rules.protocol import BUILT_IN, is_built_in

# The latest grids of this session, whose functions `compare` and the plots may need again.
_recent: deque["RealSpaceGrid"] = deque(maxlen=32)
# The names under which a result records the user's functions and the waiting time.
_RECORDED = "process", "step", "start", "reset", "force", "waiting_time"
# The one place of a compiled rule, where a walker's has one for each N_r and space.
COMPILED = "0 compiled"
_LONGEST_NAME = 100


@dataclass(frozen=True)
class RealSpaceGrid(Grid):
    """A grid whose processes share some fields that are no axes."""

    kind: ClassVar[type[RealSpaceProcess]]

    # Those fields: how resets come, any waiting time, and the user's functions.
    shared: Mapping[str, Any]
    protocols: Mapping[str, CompiledRule]

    @classmethod
    def axis_rows(cls, keywords: Mapping[str, Any]) -> dict[str, Parameter]:
        """Return the rows of the process's axes, of the user's parameters, and of the optimizer."""
        own = {name: row for name, row in cls.kind.parameters.items() if row.is_axis}
        for name in sorted(keywords.get("parameters") or ()):
            own[name] = Parameter(name, name, "", bounds=ANY_REAL, name=name)
        return own | rows(TradeOff)

    @classmethod
    def checked_functions(cls, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """Return the fields of the process that hold the user's functions."""
        return {}

    @classmethod
    def checked(cls, keywords: Mapping[str, Any], betas: tuple[float, ...] = ()) -> Self:
        """Return the grid that a call's keywords ask for. Any ``betas`` replace their own."""
        keywords = {name: value for name, value in keywords.items() if value is not None}
        own = _checked_parameters(keywords.get("parameters", {}), cls.kind.parameters)
        protocols = _compiled_rules(keywords.get("protocol", "dynamic"))
        shared = cls.checked_functions(keywords) | _checked_resets(keywords, cls.kind, protocols)

        def checked_axis(row: Parameter, given: Any) -> np.ndarray:
            if row.name == "protocol":
                return np.array(sorted(protocols))
            values = checks.axis(row, given := checks.listed(row.name, given, row.most))
            # A user's function may count with it.
            is_whole = all(isinstance(value, Integral) for value in given)
            return values.astype(int) if is_whole and row.name in {*own, "N_r"} else values

        axes = Axes.checked(cls.axis_rows(keywords), {**keywords, **own}, checked_axis)
        grid = cls(axes, checked_costs(keywords, betas, ANY_UNITS), shared, protocols)
        grid._refuse_unmatched_arguments(list(own))
        grid.refuse_meaningless()
        _recent.appendleft(grid)
        return grid

    @classmethod
    def recorded(cls, axes: Axes, arguments: dict[str, Any], rules: Rules, costs: Costs) -> Self:
        """Return the grid of a result, with the user's functions from a recent call that had them.

        A result holds only their digests, since reading it must never run code.
        """
        names = {name: arguments[name] for name in _RECORDED[1:] if name in arguments}
        protocols = {name: CompiledRule(name) for name in BUILT_IN}
        if not (names or rules or costs.form == OWN):
            return cls(axes, costs, {"resets": arguments["resets"]}, protocols)
        wanted = cls.identity({}, arguments, {}), arguments["resets"]
        for grid in _recent.copy():
            has = cls.identity({}, grid.as_arguments(), {}), grid.shared["resets"]
            shown = {name: data for name, data in rules.items() if axes.has("protocol", name)}
            has_costs = costs.form != OWN or {*costs.betas} <= {*grid.costs.betas}
            if has == wanted and shown.items() <= grid.rules().items() and has_costs:
                costs = grid.costs.only(*costs.betas) if costs.form == OWN else costs
                return cls(axes, costs, grid.shared, {**protocols, **grid.protocols})
        raise ValueError(
            "the result was made with your own functions or distribution, which it knows only by "
            "their digests. Repeat its call first, with its store, in this Python session."
        )

    def on(self, axes: Axes) -> Self:
        """Return the same functions on other axes, with any further built-in protocols of those."""
        built_in = {name: CompiledRule(name) for name in BUILT_IN if axes.has("protocol", name)}
        return replace(self, axes=axes, protocols={**built_in, **self.protocols})

    def _refuse_unmatched_arguments(self, parameters: list[str]) -> None:
        functions = [one for one in self.shared.values() if isinstance(one, UserFunction)]
        for function in functions:
            for name in function.required:
                if name not in (*parameters, "x_T", "dt") or name not in self.axes.values:
                    how = (
                        f"{name}=..." if name in ("x_T", "dt") else f"parameters={{{name!r}: ...}}"
                    )
                    raise TypeError(f"{function.role} {function.name!r} takes {name}: give {how}")
        taken = {name for function in functions for name in function.named}
        for name in (name for name in parameters if name not in taken):
            raise TypeError(f"parameters has {name!r}, but none of your functions takes it")

    @classmethod
    def tuned_axis_of(cls, arguments: Mapping[str, Any]) -> str:
        """Return the axis that says how often resets come. A waiting time stands at the rate 0."""
        return "rate" if arguments["resets"] == "waiting_time" else str(arguments["resets"])

    @property
    def tuned_axis(self) -> str:
        """The name of the axis that says how often resets come."""
        return self.tuned_axis_of(self.shared)

    def process(self, index: int) -> RealSpaceProcess:
        """Return the process of the cell at a flat index."""
        return self._process(self.axes.point(index))

    def _process(self, point: dict[str, Any]) -> RealSpaceProcess:
        protocol = point.pop("protocol", "dynamic")
        # In continuous time, the protocol "sharp" is only another way to ask for a period.
        rule = CompiledRule("dynamic") if self.tuned_axis == "period" else self.protocols[protocol]
        fields = {name: value for name, value in point.items() if name in self.kind.parameters}
        arguments = tuple(
            (k, v) for k, v in point.items() if k not in fields and k not in rows(TradeOff)
        )
        return self.kind(rule=rule, arguments=arguments, **fields, **self.shared)

    def representatives(self) -> Iterator[RealSpaceProcess]:
        """Yield a process for each protocol, at both ends of every other axis."""
        picks = {
            name: dict.fromkeys((axis if axis.dtype.kind == "U" else axis[[-1, 0]]).tolist())
            for name, axis in self.axes.values.items()
        }
        if "protocol" in picks:  # A store may also have rules that this call lacks.
            picks["protocol"] = {name: None for name in picks["protocol"] if name in self.protocols}
        for values in itertools.islice(itertools.product(*picks.values()), 1024):
            yield self._process(dict(zip(picks, values, strict=True)))

    def rules(self, stored: Axes | None = None) -> Rules:
        """Return the digest of each of the user's rules, in the place of a walker's tables."""
        return {
            name: {COMPILED: {"sha256": f"{rule.function.digest} {rule.start!r}"}}
            for name, rule in self.protocols.items()
            if rule.function
        }

    def description(self) -> dict[str, Any]:
        """Return the process, how it is reset, and the names and digests of its functions."""
        shared = {name: str(value) for name, value in self.shared.items() if value is not None}
        known = {*self.kind.parameters, *rows(TradeOff)}
        names = [name for name in self.axes.values if name not in known]
        return super().description() | shared | ({"parameters": names} if names else {})

    @classmethod
    def identity(
        cls, point: dict[str, Any], arguments: dict[str, Any], rules: Rules
    ) -> tuple[Any, ...]:
        """Return the process of a recorded cell, and the digests of its functions and its cost."""
        rule = rules.get(point.get("protocol", "dynamic"))
        return *map(arguments.get, _RECORDED), cost_identity(arguments, ANY_UNITS), rule


def _checked_parameters(given: Any, keywords: Mapping[str, Parameter]) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        raise TypeError(f"parameters must be a dict, such as {{'k': [1, 2]}}, not {given!r}")
    taken = {name.lower() for name in (*keywords, *rows(TradeOff))}
    for name in given:
        if not isinstance(name, str) or not name.isidentifier():
            raise ValueError(f"parameters must be named as a function's arguments, not {name!r}")
        # A store has a folder of that name, and netCDF 3 holds no other letters.
        if not name.isascii() or len(name) > _LONGEST_NAME:
            raise ValueError(
                f"parameters has {name!r}, which not every file format can hold: use at most "
                f"{_LONGEST_NAME} English letters, digits and underscores"
            )
        if name.lower() in taken:
            raise ValueError(f"parameters has {name!r}, a name that the result uses: rename it")
        taken.add(name.lower())
    return dict(given)


def _compiled_rules(given: Any) -> dict[str, CompiledRule]:
    found = {}
    for name, protocol in checks.protocols(given).items():
        found[name] = CompiledRule(name)
        if not is_built_in(protocol):
            function = UserFunction.checked(
                "protocol", protocol.rule, ("memory", "jump", "x", "N_r")
            )
            found[name] = CompiledRule(name, function, protocol.start)
    return found


def _checked_resets(
    keywords: Mapping[str, Any], kind: type[RealSpaceProcess], protocols: dict[str, CompiledRule]
) -> dict[str, Any]:
    """Return the fields that say how resets come. A call of `optimize` names no way itself."""
    is_discrete = "p_r" in kind.parameters
    clock = "discrete" if is_discrete else "continuous"
    if keywords.get("clock", clock) != clock:
        raise ValueError(f"this process runs on the {clock} clock: leave clock out")
    given = [name for name in WAYS_TO_RESET if name in keywords]
    if len(given) > 1:
        raise ValueError(f"give one of rate, period and waiting_time, not {' and '.join(given)}")
    if is_discrete:
        return {"resets": "p_r"}
    is_sharp = protocols.get("sharp") == CompiledRule("sharp")
    resets = given[0] if given else "period" if is_sharp else "rate"
    if is_sharp and (resets != "period" or len(protocols) > 1):
        raise ValueError('in continuous time, protocol "sharp" goes with period, and stands alone')
    if resets != "rate" and ("N_r" in keywords or ("protocol" in keywords and not is_sharp)):
        raise ValueError(f"a protocol or N_r goes with rate, and has no meaning with {resets}")
    if resets == "waiting_time":
        return {"resets": resets, resets: TimeDistribution.checked(resets, keywords[resets])}
    return {"resets": resets}
