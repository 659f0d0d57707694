"""The process: what the searcher of one cell does, as a typed and immutable object.

This is the seam between the physics and all the rest. Jobs, stores, tables and plots know a process
only through this class, and each engine finds its methods for a process in one registry, by its
type. The whole contract has four parts:

=============================  ==============================================================
`Process`, here                the parameters, their checks, and the label of random streams
`_model.grid.Grid`             the cells of one call, which are processes of one kind
`_simulation.simulator`        `Simulator`: whole searches, as named columns
`_exact.solver`                `Solver`: what is known exactly, which may be nothing
=============================  ==============================================================

A process travels to workers by pickle and is the key of caches, so its fields must be hashable.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from dsr_dask._model.axes import Axes
from dsr_dask._model.costs import ANY_UNITS
from dsr_dask._model.parameters import Parameter
from dsr_dask._text import visible


@dataclass(frozen=True, kw_only=True)
class Process:
    """The base of every kind of process. A subclass has a field for each of its axes."""

    # The value of the keyword `process` that selects this kind. Streams and stores keep it.
    name: ClassVar[str]
    # Its keywords, with the axes in the order of a result's dimensions.
    parameters: ClassVar[Mapping[str, Parameter]]
    # The axis that says how often resets come. `optimize` tunes it.
    tuned_axis: ClassVar[str]
    # The axes that place the target. A solver gets the cells along them in one call.
    target_axes: ClassVar[tuple[str, ...]] = ()
    # Cells that differ along these axes alone are a *family*, which a simulator gets in one call.
    family_axes: ClassVar[tuple[str, ...]] = ()
    # What a message adds to "raise max_steps", where searches were too long for it.
    overrun_hint: ClassVar[str] = ""

    @classmethod
    def refuse_meaningless(cls, axes: Axes) -> None:
        """Raise a ValueError if some values of the axes have no meaning together."""

    def but(self, **values: Any) -> Self:
        """Return the same kind of process with other values of some fields."""
        return replace(self, **values)

    def tuned_to(self, value: float) -> Self:
        """Return the same process at that value of its tuned axis."""
        return self.but(**{self.tuned_axis: value})

    @property
    def settings(self) -> dict[str, Any]:
        """The values of the axes that tell this process from others of its kind.

        An optional keyword at its default is left out. So a kind can gain a parameter without
        changing the random streams of the calls that do not use it.
        """
        return {
            name: getattr(self, name)
            for name, row in self.parameters.items()
            if row.is_axis and (row.is_always_shown or getattr(self, name) != row.neutral)
        }

    def stream_labels(self, family: Mapping[str, np.ndarray], count: int) -> list[str]:
        """Return the text that seeds the random streams of ``count`` members of this one's family.

        ``family`` has their values along the family's axes. Two processes that differ must get
        different labels, and a label that has been released must never change.
        """
        members = (self.but(**{k: v.item(i) for k, v in family.items()}) for i in range(count))
        return [" ".join([self.name, *sorted(one._listed(12))]) for one in members]

    @property
    def starts_away(self) -> bool:
        """Whether a search starts elsewhere than where resets lead."""
        return False

    def from_reset_site(self) -> Self:
        """Return the process whose searches go as this one's do after a reset."""
        return self

    @property
    def start_distance(self) -> float:
        """How far the start is from where resets lead, if that is known without work."""
        return 0

    @property
    def cost_metric(self) -> int:
        """How a reset's distance is turned into a row of the table of a user's cost."""
        return ANY_UNITS

    @property
    def can_miss(self) -> bool:
        """Whether a search can end elsewhere than on the target, as on an absorbing wall."""
        return False

    @property
    def time_is_steps(self) -> bool:
        """Whether the time of a search is the number of steps that simulating it takes."""
        return False

    @property
    def task_label(self) -> str:
        """A few words that tell this process's tasks apart on Dask's dashboard."""
        return self.name

    def _listed(self, digits: int) -> list[str]:
        return [f"{name}={as_text(value, digits)}" for name, value in self.settings.items()]

    def __str__(self) -> str:
        return visible(", ".join([self.name, *self._listed(7)]))


def as_text(value: Any, digits: int) -> str:
    """Write a float with at most so many digits, and anything else as it is."""
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)
