"""Names for the kinds of argument that several functions take."""

import os
from typing import Any, TypeAlias

from dsr_dask._model.grid import Grid

# A call's grid, and its other arguments as a store keeps them.
Checked: TypeAlias = tuple[Grid, dict[str, Any]]
StorePath: TypeAlias = str | os.PathLike[str]
# A distributed.Client. Importing it only for the annotation would slow every start.
Client: TypeAlias = Any


class DefaultInt(int):
    """An argument's default, which can be told from the same number written by the user."""
