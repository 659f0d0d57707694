"""Tabulate a rule on a lattice or network, by calling it on every state that a walker can reach.

`line_tabulator` serves the infinite line.
"""

import itertools
import math
from collections.abc import Hashable
from functools import lru_cache
from typing import Any, NoReturn

import numpy as np

from dsr_dask._limits import MAX_RULE_STATES
from dsr_dask._model.rules import rule_calls
from dsr_dask._model.rules.line_table import OFF_TABLE
from dsr_dask._model.rules.protocol import Protocol, is_built_in
from dsr_dask._model.rules.rule_calls import Answer, Question, TableEnds, answer, ask
from dsr_dask._model.rules.site_table import SiteTable, group_equal_rows
from dsr_dask._model.spaces.space import OUTSIDE, Region, Site, Space, region

# By dimension: how far out a rule that reads the position is tabulated, unless walls are near.
RADIUS = {1: 8192, 2: 256, 3: 48}
_MOST_SITES, _MOST_CALLS, _MOST_ENTRIES = 10**6, 6 * 10**6, 4 * 10**7
_CHECKS = 4000
_READS_POSITION = "reads the position, and is tabulated to distance"
_TOO_LARGE = "it has too many pairs of site and memory to tabulate them all"


class _Unread:
    """Stands for the position, and notes any use of it."""

    def __init__(self, uses: list[bool]) -> None:
        self.__dict__["_uses"] = uses

    def _use(self, *_: Any) -> NoReturn:
        self.__dict__["_uses"].append(True)
        raise TypeError("the position was read")

    __getattr__: Any = _use
    __class__: Any = property(_use)


_OPERATIONS = (
    "eq ne lt le gt ge hash bool iter len getitem contains repr str format index int float abs neg "
    "add radd sub rsub mul rmul mod pow truediv floordiv and"
)
for _name in _OPERATIONS.split():
    setattr(_Unread, f"__{_name}__", _Unread._use)


def tabulate(protocol: Protocol, N_r: int, start: Site | None, space: Space) -> SiteTable | None:
    """Return the rule's table for a walker that begins on ``start``, as `line_tabulator` does.

    With `ANYWHERE` the table serves every start. A user's rule has such a table only if it ignores
    the position, and otherwise the result is None.
    """
    if is_built_in(protocol):
        return _built_in(protocol.name, N_r, space)
    with np.errstate(all="ignore"):
        if start is None:
            return _without_position(protocol, N_r, space)
        return _by_site(protocol, N_r, space, start)


@lru_cache(maxsize=256)
def _built_in(name: str, N_r: int, space: Space) -> SiteTable:
    """Return the table of a built-in rule, whose runs are of equal jumps in any direction."""
    jump = np.arange(space.jumps)
    if name == "window":
        allowed = np.zeros((2, 1, space.jumps)) + np.arange(2)[:, None, None]
        return SiteTable(
            name, np.zeros(allowed.shape, np.int32), allowed, space.key_of_distance(N_r)
        )
    if name == "sharp":
        age = np.tile(np.arange(1, N_r + 1)[:, None], space.jumps)
        after, allowed = age % N_r, age == N_r
    else:
        # State 1 + (run - 1) jumps + last jump. A run of N_r has the future of one of N_r - 1.
        earlier, last = np.divmod(np.arange(-1, (N_r - 1) * space.jumps)[:, None], space.jumps)
        run = np.where(jump == last, earlier + 2, 1)
        allowed = run == N_r
        after = 1 + (np.minimum(run, N_r - 1) - 1) * space.jumps + jump
        if name == "periodic" or N_r == 1:
            after[allowed] = 0
    return SiteTable(name, after[None].astype(np.int32), allowed[None].astype(float))


def _without_position(protocol: Protocol, N_r: int, space: Space) -> SiteTable | None:
    """Return the rule's table if it ignores the position, and else None."""
    uses: list[bool] = []
    jumps, nowhere, states = space.told_jumps(), _Unread(uses), [protocol.start]
    number, answers, gap = {protocol.start: 0}, [], ""
    try:
        for memory in states:
            for jump in jumps:
                answers.append(found := answer(protocol, N_r, (memory, jump, nowhere)))
                if found[0] not in number and len(states) == MAX_RULE_STATES:
                    gap = rule_calls.TOO_MANY_STATES
                elif number.setdefault(found[0], len(states)) == len(states):
                    states.append(found[0])
        # A rule can also tell the stand-in by its type.
        sites = itertools.cycle(region(space, 3).told_sites()[:1000])
        pairs = list(zip(itertools.product(states, jumps), answers, strict=True))
        sample = itertools.islice(itertools.cycle(pairs[:: 1 + len(pairs) // _CHECKS]), _CHECKS)
        asked = [((*pair, x), found) for (pair, found), x in zip(sample, sites, strict=False)]
        if uses or any(answer(protocol, N_r, question) != found for question, found in asked):
            return None
    except Exception:
        return None
    rule_calls.refuse_if_random(protocol, N_r, asked)
    shape = 1, len(states), len(jumps)
    table = np.reshape([number.get(after, OFF_TABLE) for after, _ in answers], shape)
    allowed = np.reshape([probability for _, probability in answers], shape)
    allowed[table == OFF_TABLE] = 0
    return SiteTable(protocol.name, table.astype(np.int32), allowed, gap=gap)


class _SiteSurvey:
    """Collects a rule's answers on the sites of a region."""

    def __init__(self, protocol: Protocol, N_r: int, sites: Region) -> None:
        self._protocol, self._N_r, self._region = protocol, N_r, sites
        self._sites, self._jumps = sites.told_sites(), sites.space.told_jumps()
        self._number: dict[Hashable, int] = {protocol.start: 0}
        self._states = [protocol.start]
        # By state, site and jump. They grow with the states.
        self._table = np.full((1, len(self._sites), len(self._jumps)), OFF_TABLE, np.int32)
        self._allowed = np.zeros(self._table.shape)
        self._seen = np.zeros(self._table.shape[:2], bool)
        self.gap, self.asked = "", list[tuple[Question, Answer]]()

    def explore(self, site: np.ndarray) -> None:
        """Call the rule breadth first from those sites, so that limits cut off only far ones."""
        memory, calls, sites = np.zeros_like(site), 0, self._region
        self._seen[0, site] = True
        while len(site):
            stops = sites.starts[site + 1]
            counts = stops - sites.starts[site]
            edges = np.arange(counts.sum()) + np.repeat(stops - counts.cumsum(), counts)
            memory, site, jump = np.repeat(memory, counts), sites.ends[edges], sites.jumps[edges]
            if (site == OUTSIDE).any() and not self.gap:
                self.gap = f"it {_READS_POSITION} {RADIUS[sites.space.d]}"
            shape = self._table.shape
            new = (site != OUTSIDE) & (self._table[memory, site, jump] == OFF_TABLE)
            entries = np.unique(np.ravel_multi_index((memory[new], site[new], jump[new]), shape))
            memory, site, jump = np.unravel_index(entries, shape)
            calls += len(entries)
            if calls > _MOST_CALLS:
                self.gap = _TOO_LARGE
                return
            after, allowed = self._ask(memory.tolist(), jump.tolist(), site.tolist())
            self._table[memory, site, jump], self._allowed[memory, site, jump] = after, allowed
            new = (after != OFF_TABLE) & ~self._seen[after, site]
            count = len(self._sites)
            memory, site = np.divmod(np.unique(after[new] * count + site[new]), count)
            self._seen[memory, site] = True

    def _ask(
        self, states: list[int], jumps: list[int], sites: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the next state and the probability to allow a reset, for each of the entries."""
        told = (self._states, states), (self._jumps, jumps), (self._sites, sites)
        questions = list(zip(*(map(values.__getitem__, at) for values, at in told), strict=True))
        try:
            answers: list[Any] = [answer(self._protocol, self._N_r, q) for q in questions]
        except Exception:
            answers = list(map(self._ask_or_note_gap, questions))
        self.asked += [pair for pair in zip(questions[:8], answers, strict=False) if pair[1]]
        for found in dict.fromkeys(found[0] for found in answers if found):
            self._learn(found)
        after = [self._number.get(found[0], OFF_TABLE) if found else OFF_TABLE for found in answers]
        allowed = np.array([found[1] if found else 0 for found in answers], float)
        return np.array(after, int), np.where(np.equal(after, OFF_TABLE), 0, allowed)

    def _ask_or_note_gap(self, question: Question) -> Answer | None:
        try:
            return ask(self._protocol, self._N_r, question)
        except TableEnds as end:
            self.gap = str(end)
            return None

    def _learn(self, memory: Hashable) -> None:
        """Number a new value of the memory, and make room for it, unless a limit is reached."""
        count = len(self._states)
        if memory in self._number:
            return
        if count == MAX_RULE_STATES or count * self._table[0].size > _MOST_ENTRIES:
            self.gap = rule_calls.TOO_MANY_STATES if count == MAX_RULE_STATES else _TOO_LARGE
            return
        self._number[memory] = count
        self._states.append(memory)
        if count == len(self._table):
            self._table = np.concatenate([self._table, np.full_like(self._table, OFF_TABLE)])
            self._allowed = np.concatenate([self._allowed, np.zeros_like(self._allowed)])
            self._seen = np.concatenate([self._seen, np.zeros_like(self._seen)])

    def table(self) -> SiteTable:
        """Return the answers as a table, in which sites with the same answers are one zone."""
        used, sites = slice(len(self._states)), self._region
        both = np.concatenate([self._table[used], self._allowed[used]], -1).swapaxes(0, 1)
        zone = group_equal_rows(np.ascontiguousarray(both))
        table, allowed = np.split(both[np.unique(zone, return_index=True)[1]], 2, -1)
        table = np.concatenate([table, np.full_like(table[:1], OFF_TABLE)]).astype(np.int32)
        allowed = np.concatenate([allowed, np.zeros_like(allowed[:1])])
        zones = np.r_[zone, len(table) - 1][sites.numbers].astype(np.int32)
        return SiteTable(self._protocol.name, table, allowed, 0, zones, sites.box, self.gap)


def _by_site(protocol: Protocol, N_r: int, space: Space, start: Site) -> SiteTable:
    """Return the table of a rule that reads the position, out to `RADIUS` or to the walls."""
    whole = space.network or space.width**space.d <= _MOST_SITES
    sites = region(space, math.ceil(space.extent) if whole else RADIUS[space.d])
    if sites.number(start) == OUTSIDE:
        raise ValueError(
            f"x_0 = {start[0]} is beyond the table of protocol {protocol.name!r}, which "
            f"{_READS_POSITION} {RADIUS[space.d]}"
        )
    survey = _SiteSurvey(protocol, N_r, sites)
    survey.explore(np.unique([sites.number(start), sites.number(space.reset_site)]))
    rule_calls.refuse_if_random(protocol, N_r, survey.asked)
    return survey.table()
