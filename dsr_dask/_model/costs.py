"""What a reset costs, at each beta. A user's function becomes a table, so no code travels."""

import hashlib
import itertools
import math
import numbers
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from dsr_dask._model.packed import packed, unpacked

if TYPE_CHECKING:
    from dsr_dask._model.processes.process import Process

POWER, EXPONENTIAL, OWN = range(3)
BUILT_IN = {"power": POWER, "exponential": EXPONENTIAL}
# The *metric* says what a reset's whole-number key is: its distance; the square of that, in 2D and
# 3D; or, off the lattice, the number of a narrow bin of distances; or, for a process in the user's
# own units, the number of a node, with linear interpolation between the nodes.
WHOLE, SQUARED, REAL, ANY_UNITS = range(4)
# For each metric, the keys at which a user's function is tabulated.
_KEYS = 2**15, 2**17, 2**17, 2**18
# A real distance's bin is the leading bits of its float: 1,024 to an octave, from 2^-24 up.
BIN_SHIFT, BINS_PER_OCTAVE, FIRST_BIN = 42, 1024, (1023 - 24) * 1024
# Nodes are as dense as those bins, from 2^-128 to 2^128. Node 0 stands for the distance 0.
FIRST_NODE = (1023 - 128) * 1024
# A result keeps so many keys of a table, for `compare` and plots, and a digest of all of it.
_STORED_KEYS = 2**11, 2**13, 2**13, 2
# A cost that grows by more doublings than this in an octave is taken to outgrow every power.
_HIGHEST_POWER = 100
_NO_TABLE = np.empty((0, 0))
# Each metric's digest and data, among a result's arguments.
DATA_NAMES = [
    (f"{name}_sha256", f"{name}_table")
    for name in ("cost", "cost_roots", "cost_reals", "cost_nodes")
]


@dataclass(frozen=True)
class Costs:
    """Holds the cost of a reset as a function of its distance, at each beta."""

    betas: tuple[float, ...] = ()
    form: int = POWER
    name: str = "power"
    # For a user's function: table[key, beta], which is inf from where the function overflows.
    table: np.ndarray = field(default_factory=lambda: _NO_TABLE, compare=False, repr=False)
    digest: str = ""
    metric: int = WHOLE
    # The same function in another metric, if a grid needs that too.
    other: "Costs | None" = None
    # In the metric ANY_UNITS, the function itself. The solver needs more digits than a table has.
    function: Callable[[float, float], Any] | None = field(default=None, compare=False, repr=False)

    @classmethod
    def checked(cls, cost: Any, betas: tuple[float, ...], metric: int = WHOLE) -> "Costs":
        """Return the costs that a name or a user's function stands for, or refuse it."""
        allowed = "cost must be 'power', 'exponential' or one function (distance, beta)"
        if isinstance(cost, str):
            if cost not in BUILT_IN:
                raise ValueError(f"{allowed}, not {str(cost)!r}")
            return cls(betas, BUILT_IN[cost], str(cost))
        if not callable(cost):
            raise TypeError(f"{allowed}, not {cost!r}")
        name = getattr(cost, "__name__", "<lambda>").replace("<lambda>", "custom")

        def in_metric(metric: int) -> Costs:
            distances = cls(metric=metric).distance(np.arange(_KEYS[metric])).tolist()
            table = np.column_stack([_tabulated(cost, name, beta, distances) for beta in betas])
            digest = hashlib.sha256(table.astype("<f8").data).hexdigest()
            return cls(betas, OWN, name, table, digest, metric)

        if metric == ANY_UNITS:
            return replace(in_metric(metric), function=cost)
        return replace(in_metric(WHOLE), other=None if metric == WHOLE else in_metric(metric))

    @property
    def squared(self) -> bool:
        """Whether a key is the square of a distance."""
        return self.metric == SQUARED

    def keyed(self, metric: int) -> "Costs":
        """Return these costs in that metric alone."""
        if metric == self.metric:
            return replace(self, other=None) if self.other else self
        return self.other or replace(self, metric=metric)

    def at(self, process: "Process") -> "Costs":
        """Return these costs in the metric of that process."""
        return self.keyed(process.cost_metric)

    def distance(self, key: Any) -> Any:
        """Return the distance that each key stands for."""
        if self.metric == REAL:  # The middle of the bin.
            return (np.asarray(2 * (key + FIRST_BIN) + 1) << (BIN_SHIFT - 1)).view(float)
        if self.metric == ANY_UNITS:
            return np.where(key == 0, 0, (np.asarray(key + FIRST_NODE) << BIN_SHIFT).view(float))
        return np.sqrt(key) if self.squared else key

    def at_distances(self, distances: np.ndarray) -> np.ndarray:
        """Return the cost by distance and beta. It is inf where a user's function overflows."""
        if function := self.function:
            pairs = itertools.product(distances.ravel().tolist(), self.betas)
            found = np.fromiter((_or_inf(function, *pair) for pair in pairs), float)
            return found.reshape(*distances.shape, len(self.betas))
        distances, betas = distances[..., None], np.array(self.betas)
        with np.errstate(over="ignore"):
            return distances**betas if self.form == POWER else np.exp(betas * distances)

    def _growth_before_overflow(self) -> np.ndarray:
        """Return, by beta, the doublings of a cost in the last two octaves before it overflows."""
        growth = np.zeros((2, len(self.betas)))
        for k, column in enumerate(self.table.T):
            if (end := np.isinf(column).argmax()) > 2 * BINS_PER_OCTAVE:
                peaks = np.maximum.accumulate(column)[end - 1 - BINS_PER_OCTAVE * np.arange(3)]
                growth[:, k] = np.diff(np.log2(1 + peaks[::-1]))
        return growth

    def only(self, *betas: float) -> "Costs":
        """Return these costs at some of their betas."""
        if not betas:
            return Costs(metric=self.metric)
        if self.form != OWN:
            return replace(self, betas=betas)
        table = np.ascontiguousarray(self.table[:, [self.betas.index(beta) for beta in betas]])
        return replace(self, betas=betas, table=table, other=self.other and self.other.only(*betas))

    @cached_property
    def may_diverge(self) -> bool:
        """Whether it grows faster than any power, so that rare far resets can make it infinite."""
        if self.form != OWN:
            return self.form == EXPONENTIAL and any(self.betas)
        if self.metric == ANY_UNITS:
            return bool((self._growth_before_overflow() > _HIGHEST_POWER).any())
        doublings = np.array([16, 4, 1] if self.squared else [4, 2, 1])
        with np.errstate(all="ignore"):
            peaks = np.maximum.accumulate(self.table)[len(self.table) // doublings - 1]
            earlier, later = np.diff(np.log2(peaks), axis=0)
        return bool(np.isinf(peaks).any() or (later > 1.3 * earlier + 1).any())

    @cached_property
    def accelerates(self) -> np.ndarray:
        """For each beta, whether a user's function seems to outgrow every exponential."""
        if self.form == OWN and self.metric == ANY_UNITS:
            earlier, later = self._growth_before_overflow()
            return (later > _HIGHEST_POWER) & (later > 2.1 * earlier)
        found = np.zeros(len(self.betas), bool)
        if self.form != OWN or not self.may_diverge:
            return found
        distances = np.arange(int(self.distance(len(self.table) - 1)))
        for k, column in enumerate(self.table[distances**2 if self.squared else distances].T):
            peaks = np.log1p(np.maximum.accumulate(column[np.isfinite(column)]))
            first, _, third, last = np.diff(peaks[np.linspace(0, len(peaks) - 1, 5).astype(int)])
            found[k] = last > 1.05 * min(first, third) + 1
        return found

    def as_arguments(self) -> dict[str, Any]:
        """Return what a result records of the costs. The default leaves only ``beta``."""
        arguments: dict[str, Any] = {"beta": list(self.betas)}
        if self.form != POWER:
            arguments["cost"] = self.name
        for costs in (self, self.other):
            if costs and self.form == OWN:
                digest, data = DATA_NAMES[costs.metric]
                kept = packed(by_beta=costs.table[: _STORED_KEYS[costs.metric]].T)
                arguments |= {digest: costs.digest, data: kept}
        return arguments

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any]) -> "Costs":
        """Return the costs of a result. Of a user's function, only the table's start is known."""
        betas, name = tuple(arguments.get("beta", ())), arguments.get("cost", "power")
        found = []
        for metric, (digest, data) in enumerate(DATA_NAMES):
            if data in arguments:
                table = unpacked(arguments[data])["by_beta"].T.copy()
                found.append(cls(betas, OWN, name, table, f"start of {arguments[digest]}", metric))
        if not found:
            return cls(betas, BUILT_IN[name], name)
        return replace(found[0], other=found[1] if found[1:] else None)


def _or_inf(cost: Callable[[float, float], Any], distance: float, beta: float) -> float:
    try:
        return float(cost(distance, beta))
    except OverflowError:
        return math.inf


def _tabulated(
    cost: Callable[[Any, float], Any], name: str, beta: float, distances: Sequence[float]
) -> np.ndarray:
    """Return a user's cost at each distance, with inf from where it overflows, or refuse it."""

    def refusal(key: int, cause: str) -> ValueError:
        return ValueError(
            f"cost {name!r} failed when called with (distance={distances[key]:g}, "
            f"beta={beta:g}): {cause}"
        )

    def ask(count: int) -> list[Any]:
        found: list[Any] = []
        try:
            with np.errstate(all="ignore"):
                found.extend(cost(distance, beta) for distance in distances[:count])
        except OverflowError:
            pass
        except Exception as error:
            raise refusal(len(found), f"{type(error).__name__}: {error}") from error
        return found

    found = ask(len(distances))
    for kind in set(map(type, found)):
        distance = next(k for k, value in enumerate(found) if type(value) is kind)
        if not isinstance(np.asarray(found[distance])[()], numbers.Real | np.bool_):
            raise refusal(distance, f"it must return one number, not {found[distance]!r}")
    values = np.full(len(distances), math.inf)
    try:
        values[: len(found)] = found
    except OverflowError:  # Python's integers have no end.
        values[: len(found)] = [min(value, 1e308) for value in found]
        values[values == 1e308] = math.inf
    wrong = ~(values >= 0)
    # NaN after a huge value is an overflow too, as in inf - inf.
    if wrong.any() and (first := int(wrong.argmax())) and values[first - 1] > 1e300:
        values[first:], wrong[first:] = math.inf, False
    wrong[:2] |= np.isinf(values[:2])
    if wrong.any():
        first = int(wrong.argmax())
        raise refusal(first, f"it must return a finite number >= 0, not {values[first]}")
    if ask(256) != found[:256]:
        raise refusal(0, "it gave two different answers; a cost must not be random")
    return values


def cost_identity(arguments: dict[str, Any], metric: int) -> Any:
    """Return what tells a result's cost from others: a user's by its table, else by its name."""
    is_own = any(digest in arguments for digest, _ in DATA_NAMES)
    return arguments.get(DATA_NAMES[metric][0] if is_own else "cost", is_own)
