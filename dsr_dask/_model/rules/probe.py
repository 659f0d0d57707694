"""A checksum of a rule's behaviour that does not depend on the grid it was used on."""

import hashlib
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from dsr_dask._model.rules.protocol import Protocol
from dsr_dask._model.rules.rule_calls import answer
from dsr_dask._model.spaces.network import Network
from dsr_dask._model.spaces.space import Space

_STEPS = 64
_THRESHOLDS = 1, 2, 3, 7


def probe(protocol: Protocol, network: Network | None) -> str:
    """Return a checksum of the rule's answers along fixed walks, at a few N_r.

    Stores keep it, so the walks must not change.
    """
    answers: list[float | None] = []
    for walk, N_r in itertools.product(_walks(network), _THRESHOLDS):
        memory = protocol.start
        try:
            with np.errstate(all="ignore"):
                for jump, site in walk:
                    memory, allowed = answer(protocol, N_r, (memory, jump, site))
                    answers.append(allowed)
        except Exception:  # A rule need not work in every space, or at every N_r.
            answers.append(None)
    return hashlib.sha256(repr(answers).encode()).hexdigest()


def _walks(network: Network | None) -> Iterator[list[tuple[Any, Any]]]:
    """Yield a random and two straight walks in each space, as pairs of jump and site."""
    random = np.random.RandomState(0)  # NumPy never changes this generator's stream.
    for space in [Space(network=network)] if network else [Space(d) for d in (1, 2, 3)]:
        told = space.told_jumps()
        for picks in (random.randint(len(told), size=_STEPS), [0] * _STEPS, [-1] * _STEPS):
            jumps = [told[k] for k in picks]
            if network:
                nodes = network.own_nodes()
                sites = [nodes[k] for k in random.randint(len(nodes), size=_STEPS)]
            else:
                sites = [x if space.d == 1 else tuple(x) for x in np.cumsum(jumps, 0).tolist()]
            yield list(zip(jumps, sites, strict=True))
