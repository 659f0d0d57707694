"""What Brownian motion and a user's own step share: real positions, and the ways to be reset."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from dsr_dask._model.distributions import TimeDistribution
from dsr_dask._model.functions import UserFunction
from dsr_dask._model.processes.process import Process


class CompiledRule(NamedTuple):
    """A protocol for a process, where it is compiled and not tabulated."""

    name: str
    # None for a built-in one, which the simulators and solvers know by its name.
    function: UserFunction | None = None
    # The memory at the start and after each reset: a number, or a tuple of numbers.
    start: Hashable = 0


@dataclass(frozen=True, kw_only=True)
class RealSpaceProcess(Process):
    """A process in the user's own units, whose functions are compiled."""

    target_axes = ("x_T",)

    # The keyword that says when resets come: "rate", "period", "waiting_time" or "p_r".
    resets: str
    rate: float = 0.0
    period: float = math.inf
    waiting_time: TimeDistribution | None = None
    p_r: float = 0.0
    rule: CompiledRule = CompiledRule("dynamic")  # noqa: RUF009
    N_r: float = 1
    x_T: float = 0.0
    # None if the keyword was left out.
    x_0: float | None = None
    reset_time: float = 0.0
    return_time: float = 0.0
    d: int = 1
    # The name and value of each of the user's parameters, sorted by name.
    arguments: tuple[tuple[str, float], ...] = ()

    @property
    def always_allows_resets(self) -> bool:
        """Whether the protocol never holds a reset back."""
        return self.rule.function is None and self.rule.name == "dynamic" and self.N_r == 1

    @property
    def is_never_reset(self) -> bool:
        """Whether the rate, the probability or the period alone rules resets out."""
        return not (self.rate or self.p_r or self.waiting_time or self.period < math.inf)

    @property
    def shortest_time(self) -> float:
        """A time in which little happens. The optimizers count the frequency of resets from it."""
        return 1.0

    def tuned_to(self, value: float) -> Self:
        """Return the same process at that rate, period or p_r. A waiting time has none."""
        return self if self.waiting_time else self.but(**{self.resets: value})

    def values_for(self, function: UserFunction) -> dict[str, Any]:
        """Return the values of the arguments that a user's function takes by name, but for dt."""
        offered = dict(self.arguments) | {"x_T": self.x_T}
        return {name: offered[name] for name in function.named if name in offered}

    @property
    def settings(self) -> dict[str, Any]:
        """The values that tell this process from others of its kind. A default is not one.

        The user's functions are not among them, so a seed keeps its numbers if one is renamed.
        """
        axes = (name for name, row in self.parameters.items() if row.is_axis)
        values = {k: getattr(self, k) for k in axes if k not in ("protocol", "x_0")}
        found = {k: v for k, v in values.items() if v != self.parameters[k].neutral}
        if self.rule.name != "dynamic":
            found["protocol"] = self.rule.name
        if self.x_0:  # A store that gains this axis has its old cells at 0, with their streams.
            found["x_0"] = self.x_0
        if self.waiting_time:
            found["waiting_time"] = self.waiting_time.label
        return found | dict(self.arguments)

    @property
    def starts_away(self) -> bool:
        """Whether ``x_0`` may differ from where resets lead."""
        return self.x_0 is not None

    def from_reset_site(self) -> Self:
        """Return the same process without ``x_0``."""
        return self.but(x_0=None)

    @property
    def start_distance(self) -> float:
        """The distance of ``x_0`` from the origin."""
        return abs(self.x_0 or 0)
