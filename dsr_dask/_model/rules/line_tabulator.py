"""Tabulate a rule on the infinite line, by calling it on every state that a walker can reach.

A `FarSite` shows from which distance on the rule ignores the position. `site_tabulator` serves the
other spaces.
"""

from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np

from dsr_dask._limits import MAX_RULE_STATES
from dsr_dask._model.rules import rule_calls
from dsr_dask._model.rules.far_site import FarSite, Settling
from dsr_dask._model.rules.line_table import OFF_TABLE, UNGRADED, LineTable
from dsr_dask._model.rules.protocol import BUILT_IN, Protocol, is_built_in
from dsr_dask._model.rules.rule_calls import Answer, Question, TableEnds, answer, ask

# A table's footprint is taken within this limit.
_FIRST_STATES = 4096
MAX_EDGE = 16_384
MAX_STATES = 250_000
MAX_TABLE_ROWS = 4_000_000
_RESET_AT_ONCE = 1
# In place of a start: the walker's jumps may have any length, so it can land on any site.
ANYWHERE = None
# Calls with real integers that check what was concluded about far sites.
_FAR_CALLS, _FAR_CALLS_IF_PROBED = 4000, 200_000
_POWERS = [2**k for k in range(21)] + [10**k for k in range(7)]
_VERY_FAR = [power + step for power in _POWERS for step in (0, 1)]

_TOO_MANY_PAIRS = (
    f"it has more than {MAX_STATES:,} pairs of site and memory, the most that are tabulated"
)
_TOO_MANY_ROWS = (
    f"its sites times its memory states are over {MAX_TABLE_ROWS:,}, the most that a table holds"
)
_UNSETTLED = (
    f"it cannot be shown to ignore the position beyond |x| = {MAX_EDGE} (only comparisons "
    "of polynomials in x can; x % 2, or x kept in the memory, cannot)"
)


class _Unsettled(Exception):
    """The rule uses the position in a way that a FarSite cannot follow."""


def tabulate(protocol: Protocol, N_r: int, start: int | None) -> LineTable:
    """Return the rule's table for a walker that begins on ``start``, as `site_tabulator` does.

    With `ANYWHERE` the table serves every start, and jumps of any length.
    """
    if is_built_in(protocol):
        return _built_in(protocol.name, N_r, ANYWHERE if start is ANYWHERE else 0)
    # A user's rule is never cached: it may read a notebook variable that has since changed.
    with np.errstate(all="ignore"):
        found = _survey(protocol, N_r, start, _FIRST_STATES)
        table = found.table(protocol.name)
        if rule_calls.TOO_MANY_STATES in found.gaps:
            found = _survey(protocol, N_r, start, MAX_RULE_STATES)
            inherited = table.footprint if table.has_fixed_methods else None
            table = replace(found.table(protocol.name), inherited=inherited)
        rule_calls.refuse_if_random(protocol, N_r, found.answered())
    return table


@lru_cache(maxsize=4096)
def _built_in(name: str, N_r: int, start: int | None) -> LineTable:
    rule = BUILT_IN[name].rule
    if name == "sharp":  # All ages at once, since a search for the best period lists thousands.
        after, allowed = rule(np.arange(N_r), 0, 0, N_r)
        table = np.repeat((2 * after + allowed).astype(np.int16)[None, :, None], 2, -1)
        return LineTable(name, table, built_in=True)
    found, _ = _settled(BUILT_IN[name], N_r, start, MAX_RULE_STATES)
    return replace(found.table(name), built_in=True)


@dataclass
class _LineSurvey:
    """Holds a rule's answers, by the site after the jump, the state and the side."""

    edge: int
    states: list[Hashable]
    entries: dict[tuple[int, int, int], tuple[int, float]] = field(default_factory=dict)
    starts: set[int] = field(default_factory=set)
    # Why states are missing. The last reason is the one that is reported.
    gaps: list[str] = field(default_factory=list)
    settled: bool = True

    def answered(self, edge_at: int | None = None) -> list[tuple[Question, Answer]]:
        """Return all entries as calls at real sites, or the edges' moved out to ``edge_at``."""
        found = []
        for (x, memory, side), (after, probability) in self.entries.items():
            far = self.settled and abs(x) == self.edge
            if edge_at is None:
                sites = [2 * side - 1 if far and x == 0 else x]
            else:
                sites = [s * edge_at for s in (-1, 1) if far and s * x >= 0]
            answer = self.states[after], probability
            found += [((self.states[memory], 2 * side - 1, site), answer) for site in sites]
        return found

    def table(self, name: str) -> LineTable:
        """Return the answers as a table. An entry that no walker can reach allows a reset."""
        sites, rows, sides = np.array(list(self.entries)).T
        after, allowed = np.array(list(self.entries.values())).T
        edge = min(self.edge, int(np.abs(sites).max()) + 1)
        unvisited = OFF_TABLE if self.gaps else _RESET_AT_ONCE
        table = np.full((2 * edge + 1, len(self.states), 2), unvisited, np.int16)
        table[sites + edge, rows, sides] = 2 * after + (allowed > 0)
        if not self.settled:
            table[[0, -1]] = OFF_TABLE
        grades = UNGRADED
        if (allowed % 1).any():
            grades = np.ones(table.shape)
            grades[sites + edge, rows, sides] = allowed
            grades[table == OFF_TABLE] = 0
        gap = "; and ".join(self.gaps[-1:] if self.settled else [_UNSETTLED, *self.gaps[-1:]])
        return LineTable(name, table, gap, grades, starts=frozenset(self.starts))


def _survey(protocol: Protocol, N_r: int, start: int | None, most_states: int) -> _LineSurvey:
    """Return the rule's answers out to where it ignores the position, or else to `MAX_EDGE`."""
    try:
        found, settling = _settled(protocol, N_r, start, most_states)
        if _holds_at_real_sites(protocol, N_r, found, settling.probed):
            return found
    except _Unsettled:
        pass
    if abs(start or 0) >= MAX_EDGE - 1:
        raise ValueError(
            f"x_0 = {start} is beyond the table of protocol {protocol.name!r}: {_UNSETTLED}"
        )
    found = _explore(partial(ask, protocol, N_r), protocol.start, start, MAX_EDGE, most_states)
    return replace(found, settled=False)


def _settled(
    protocol: Protocol, N_r: int, start: int | None, most_states: int
) -> tuple[_LineSurvey, Settling]:
    """Widen the table until a stand-in for all sites beyond it gets one answer."""
    settling = Settling()

    def ask_anywhere(question: Question) -> Answer:
        memory, jump, x = question
        if abs(x) < edge:
            return ask(protocol, N_r, question)
        try:
            far = FarSite([0, 1 if x > 0 else -1], settling)
            return answer(protocol, N_r, (memory, jump, far))
        except Exception:
            raise _Unsettled from None

    while (edge := settling.distance) <= MAX_EDGE:
        found = _explore(ask_anywhere, protocol.start, start, edge, most_states)
        if settling.distance == edge:
            return found, settling
    raise _Unsettled


def _holds_at_real_sites(protocol: Protocol, N_r: int, found: _LineSurvey, probed: bool) -> bool:
    """Say whether real far sites get the answers that the `FarSite` got.

    A rule can tell the stand-in from a number, by its type or by catching its refusals.
    """
    calls = _FAR_CALLS_IF_PROBED if probed else _FAR_CALLS
    at_edge = found.answered(1)
    nearest = range(found.edge, found.edge + 2 + min(calls // (len(at_edge) or 1), MAX_EDGE))
    some = at_edge[:: 1 + len(at_edge) * len(_VERY_FAR) // calls]
    try:
        return all(
            answer(protocol, N_r, (memory, jump, side * distance)) == expected
            for distances, entries in ((nearest, at_edge), (_VERY_FAR, some))
            for (memory, jump, side), expected in entries
            for distance in distances
            if distance >= found.edge  # A table with no edge has one zone, which holds the origin.
        )
    except Exception:
        return False


def _explore(
    ask: Callable[[Question], Answer],
    fresh: Hashable,
    start: int | None,
    edge: int,
    most_states: int,
) -> _LineSurvey:
    """Call the rule breadth first, so that a limit cuts off only what is far from the starts."""
    found, number = _LineSurvey(edge, [fresh]), {fresh: 0}
    entries, states = found.entries, found.states
    queue = deque(dict.fromkeys([(0, 0), (max(-edge, min(start or 0, edge)), 0)]))
    seen, farthest = set(queue), 0
    while queue:
        if len(seen) > MAX_STATES or 2 * farthest * len(states) > MAX_TABLE_ROWS:
            found.gaps.append(_TOO_MANY_PAIRS if len(seen) > MAX_STATES else _TOO_MANY_ROWS)
            break
        x, memory = queue.popleft()
        if memory == 0:
            found.starts.add(x)
        for side, jump in enumerate((-1, 1)):
            landings = {max(-edge, min(x + jump, edge))} | ({x} if abs(x) == edge else set())
            for landing in sorted(landings | ({x} if start is ANYWHERE else set())):
                if (landing, memory, side) in entries:
                    continue
                try:
                    after, probability = ask((states[memory], jump, landing))
                except TableEnds as end:
                    found.gaps.append(str(end))
                    continue
                if after not in number:
                    if len(states) == most_states:
                        found.gaps.append(rule_calls.TOO_MANY_STATES)
                        continue
                    number[after] = len(states)
                    states.append(after)
                entries[landing, memory, side] = number[after], probability
                farthest = max(farthest, abs(landing))
                # A long jump passes sites with its memory unchanged.
                passed = [(landing, memory)] if start is ANYWHERE else []
                for state in [(landing, number[after]), *passed]:
                    if state not in seen:
                        seen.add(state)
                        queue.append(state)
    if not entries:
        raise ValueError(f"the rule has no answer where the walker starts: {found.gaps[-1]}")
    return found
