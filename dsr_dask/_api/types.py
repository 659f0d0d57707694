"""Names for the kinds of argument that several functions take."""

import os
from collections.abc import Iterable
from typing import Any, TypeAlias

from dsr_dask._model.protocol import Protocol, Rule

Reals: TypeAlias = float | Iterable[float]
Integers: TypeAlias = int | Iterable[int]
OneProtocol: TypeAlias = str | Protocol | Rule
Protocols: TypeAlias = OneProtocol | Iterable[OneProtocol]
StorePath: TypeAlias = str | os.PathLike[str]
# A distributed.Client. Importing it only for the annotation would slow every start.
Client: TypeAlias = Any
