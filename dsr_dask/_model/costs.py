"""What a reset costs, at each beta. A user's function becomes a table, so no code travels."""

import base64
import hashlib
import math
import numbers
import zlib
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

POWER, EXPONENTIAL, OWN = range(3)
BUILT_IN = {"power": POWER, "exponential": EXPONENTIAL}
TABULATED_DISTANCES = 32_768
# A result keeps this much of the table, for `compare` and plots, and a digest of all of it.
_STORED_DISTANCES = 2048
_NO_TABLE = np.empty((0, 0))


@dataclass(frozen=True)
class Costs:
    betas: tuple[float, ...] = ()
    form: int = POWER
    name: str = "power"
    # For a user's function: table[distance, beta], which is inf from where the function overflows.
    table: np.ndarray = field(default_factory=lambda: _NO_TABLE, compare=False, repr=False)
    digest: str = ""

    @classmethod
    def checked(cls, cost: Any, betas: tuple[float, ...]) -> "Costs":
        allowed = "cost must be 'power', 'exponential' or one function (distance, beta)"
        if isinstance(cost, str):
            if cost not in BUILT_IN:
                raise ValueError(f"{allowed}, not {str(cost)!r}")
            return cls(betas, BUILT_IN[cost], str(cost))
        if not callable(cost):
            raise TypeError(f"{allowed}, not {cost!r}")
        name = getattr(cost, "__name__", "<lambda>").replace("<lambda>", "custom")
        table = np.column_stack([_tabulated(cost, name, beta) for beta in betas])
        return cls(betas, OWN, name, table, hashlib.sha256(table.astype("<f8").data).hexdigest())

    def only(self, *betas: float) -> "Costs":
        if not betas:
            return Costs()
        if self.form != OWN:
            return replace(self, betas=betas)
        table = np.ascontiguousarray(self.table[:, [self.betas.index(beta) for beta in betas]])
        return replace(self, betas=betas, table=table)

    @cached_property
    def may_diverge(self) -> bool:
        """Whether it grows faster than any power, so that rare far resets can make it infinite."""
        if self.form != OWN:
            return self.form == EXPONENTIAL and any(self.betas)
        with np.errstate(all="ignore"):
            peaks = np.maximum.accumulate(self.table)[len(self.table) // np.array([4, 2, 1]) - 1]
            earlier, later = np.diff(np.log2(peaks), axis=0)
        return bool(np.isinf(peaks).any() or (later > 1.3 * earlier + 1).any())

    def as_arguments(self) -> dict[str, Any]:
        """What a result records of it. The default leaves no trace but ``beta``."""
        arguments: dict[str, Any] = {"beta": list(self.betas)}
        if self.form != POWER:
            arguments["cost"] = self.name
        if self.form == OWN:
            kept = zlib.compress(self.table[:_STORED_DISTANCES].T.astype("<f8").tobytes())
            arguments |= {"cost_sha256": self.digest, "cost_table": base64.b64encode(kept).decode()}
        return arguments

    @classmethod
    def from_arguments(cls, arguments: dict[str, Any]) -> "Costs":
        betas, name = tuple(arguments.get("beta", ())), arguments.get("cost", "power")
        if "cost_table" not in arguments:
            return cls(betas, BUILT_IN[name], name)
        kept = np.frombuffer(zlib.decompress(base64.b64decode(arguments["cost_table"])), "<f8")
        table = np.ascontiguousarray(kept.reshape(len(betas), -1).T)
        return cls(betas, OWN, name, table, f"start of {arguments['cost_sha256']}")


def _tabulated(cost: Callable[[int, float], Any], name: str, beta: float) -> np.ndarray:
    def refusal(distance: int, cause: str) -> ValueError:
        return ValueError(
            f"cost {name!r} failed when called with (distance={distance}, beta={beta:g}): {cause}"
        )

    def ask(count: int) -> list[Any]:
        found: list[Any] = []
        try:
            with np.errstate(all="ignore"):
                found.extend(cost(distance, beta) for distance in range(count))
        except OverflowError:
            pass
        except Exception as error:
            raise refusal(len(found), f"{type(error).__name__}: {error}") from error
        return found

    found = ask(TABULATED_DISTANCES)
    for kind in set(map(type, found)):
        distance = next(k for k, value in enumerate(found) if type(value) is kind)
        if not isinstance(np.asarray(found[distance])[()], numbers.Real | np.bool_):
            raise refusal(distance, f"it must return one number, not {found[distance]!r}")
    values = np.full(TABULATED_DISTANCES, math.inf)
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
