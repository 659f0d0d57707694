"""Run a user's rule on every state that a walker can reach, in any space but the open line."""

import itertools
import math
from collections.abc import Hashable
from typing import Any, NoReturn

import numpy as np

from dsr_dask._limits import MAX_MEMORIES
from dsr_dask._model.rules.line_table import OFF_TABLE
from dsr_dask._model.rules.protocol import Protocol
from dsr_dask._model.rules.rule_calls import (
    Answer,
    Question,
    TableEnds,
    answer,
    ask,
    refuse_if_random,
)
from dsr_dask._model.rules.site_table import SiteTable
from dsr_dask._model.spaces.space import OUTSIDE, Region, Site, Space, region

# By dimension: how far out a rule that reads the position is tabulated, unless walls are near.
RADIUS = {1: 8192, 2: 256, 3: 48}
_MOST_SITES, _MOST_CALLS, _MOST_ENTRIES = 10**6, 6 * 10**6, 4 * 10**7
_CHECKS = 4000
_TOO_MANY_MEMORIES = f"it has more than {MAX_MEMORIES:,} memory states, the most that a table holds"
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


def blind(protocol: Protocol, N_r: int, space: Space) -> SiteTable | None:
    """The rule's table if it ignores the position."""
    uses: list[bool] = []
    jumps, nowhere, memories = space.told_jumps(), _Unread(uses), [protocol.start]
    number, answers, gap = {protocol.start: 0}, [], ""
    try:
        for memory in memories:
            for jump in jumps:
                answers.append(found := answer(protocol, N_r, (memory, jump, nowhere)))
                if found[0] not in number and len(memories) == MAX_MEMORIES:
                    gap = _TOO_MANY_MEMORIES
                elif number.setdefault(found[0], len(memories)) == len(memories):
                    memories.append(found[0])
        # A rule can also tell the stand-in by its type.
        sites = itertools.cycle(region(space, 3).told_sites()[:1000])
        pairs = list(zip(itertools.product(memories, jumps), answers, strict=True))
        spread = itertools.islice(itertools.cycle(pairs[:: 1 + len(pairs) // _CHECKS]), _CHECKS)
        asked = [((*pair, x), found) for (pair, found), x in zip(spread, sites, strict=False)]
        if uses or any(answer(protocol, N_r, question) != found for question, found in asked):
            return None
    except Exception:
        return None
    refuse_if_random(protocol, N_r, asked)
    shape = 1, len(memories), len(jumps)
    table = np.array([number.get(after, OFF_TABLE) for after, _ in answers], np.int32).reshape(
        shape
    )
    chances = np.reshape([chance for _, chance in answers], shape) * (table != OFF_TABLE)
    return SiteTable(protocol.name, table, chances, gap=gap)


class _Survey:
    """Breadth first from the starts, so a limit cuts off only the states farthest from them."""

    def __init__(self, protocol: Protocol, N_r: int, sites: Region) -> None:
        self._protocol, self._N_r, self._region = protocol, N_r, sites
        self._sites, self._jumps = sites.told_sites(), sites.space.told_jumps()
        self._number: dict[Hashable, int] = {protocol.start: 0}
        self._memories = [protocol.start]
        # By memory, site and jump. They grow with the memories.
        self._table = np.full((1, len(self._sites), len(self._jumps)), OFF_TABLE, np.int32)
        self._chances, self._seen = (
            np.zeros(self._table.shape),
            np.zeros(self._table.shape[:2], bool),
        )
        self.gap, self.asked = "", list[tuple[Question, Answer]]()

    def explore(self, site: np.ndarray) -> None:
        memory, calls, sites = np.zeros_like(site), 0, self._region
        self._seen[0, site] = True
        while len(site):
            counts = sites.starts[site + 1] - sites.starts[site]
            edges = np.arange(counts.sum()) + np.repeat(
                sites.starts[site + 1] - counts.cumsum(), counts
            )
            memory, site, jump = np.repeat(memory, counts), sites.ends[edges], sites.jumps[edges]
            if (site == OUTSIDE).any():
                reach = RADIUS[sites.space.d]
                self.gap = (
                    self.gap or f"it reads the position, and is tabulated to distance {reach}"
                )
            new = (site != OUTSIDE) & (self._table[memory, site, jump] == OFF_TABLE)
            entries = np.unique(
                np.ravel_multi_index((memory[new], site[new], jump[new]), self._table.shape)
            )
            memory, site, jump = np.unravel_index(entries, self._table.shape)
            calls += len(entries)
            if calls > _MOST_CALLS:
                self.gap = _TOO_LARGE
                return
            after, chances = self._ask(memory.tolist(), jump.tolist(), site.tolist())
            self._table[memory, site, jump], self._chances[memory, site, jump] = after, chances
            new = (after != OFF_TABLE) & ~self._seen[after, site]
            memory, site = np.divmod(
                np.unique(after[new] * len(self._sites) + site[new]), len(self._sites)
            )
            self._seen[memory, site] = True

    def _ask(
        self, memories: list[int], jumps: list[int], sites: list[int]
    ) -> tuple[np.ndarray, np.ndarray]:
        told = (self._memories, memories), (self._jumps, jumps), (self._sites, sites)
        questions = list(zip(*(map(values.__getitem__, at) for values, at in told), strict=True))
        try:
            answers: list[Any] = [answer(self._protocol, self._N_r, q) for q in questions]
        except Exception:
            answers = list(map(self._ask_with_care, questions))
        self.asked += [pair for pair in zip(questions[:8], answers, strict=False) if pair[1]]
        for found in dict.fromkeys(found[0] for found in answers if found):
            self._learn(found)
        after = [self._number.get(found[0], OFF_TABLE) if found else OFF_TABLE for found in answers]
        chances = np.array([found[1] if found else 0 for found in answers], float)
        return np.array(after, int), chances * (np.array(after) != OFF_TABLE)

    def _ask_with_care(self, question: Question) -> Answer | None:
        try:
            return ask(self._protocol, self._N_r, question)
        except TableEnds as end:
            self.gap = str(end)
            return None

    def _learn(self, memory: Hashable) -> None:
        count = len(self._memories)
        if memory in self._number:
            return
        if count == MAX_MEMORIES or count * self._table[0].size > _MOST_ENTRIES:
            self.gap = _TOO_MANY_MEMORIES if count == MAX_MEMORIES else _TOO_LARGE
            return
        self._number[memory] = count
        self._memories.append(memory)
        if count == len(self._table):
            self._table = np.concatenate([self._table, np.full_like(self._table, OFF_TABLE)])
            self._chances = np.concatenate([self._chances, np.zeros_like(self._chances)])
            self._seen = np.concatenate([self._seen, np.zeros_like(self._seen)])

    def automaton(self) -> SiteTable:
        """Sites with the same answers share a zone."""
        used, sites = slice(len(self._memories)), self._region
        both = np.concatenate([self._table[used], self._chances[used]], -1).swapaxes(0, 1)
        rows = np.ascontiguousarray(both).reshape(len(both), -1)
        numbers: dict[bytes, int] = {}
        zone = np.array([numbers.setdefault(row.tobytes(), len(numbers)) for row in rows])
        table, chances = np.split(both[np.unique(zone, return_index=True)[1]], 2, -1)
        table = np.concatenate([table, np.full_like(table[:1], OFF_TABLE)]).astype(np.int32)
        chances = np.concatenate([chances, np.zeros_like(chances[:1])])
        zones = np.r_[zone, len(numbers)][sites.numbers].astype(np.int32)
        return SiteTable(self._protocol.name, table, chances, 0, zones, sites.box, self.gap)


def by_site(protocol: Protocol, N_r: int, space: Space, start: Site) -> SiteTable:
    whole = space.network or space.width**space.d <= _MOST_SITES
    sites = region(space, math.ceil(space.extent) if whole else RADIUS[space.d])
    if sites.number(start) == OUTSIDE:
        raise ValueError(
            f"x_0 = {start[0]} is beyond the table of protocol {protocol.name!r}, which reads the "
            f"position, and is tabulated to distance {RADIUS[space.d]}"
        )
    survey = _Survey(protocol, N_r, sites)
    with np.errstate(all="ignore"):
        survey.explore(np.unique([sites.number(start), sites.number(space.home)]))
        refuse_if_random(protocol, N_r, survey.asked)
    return survey.automaton()
