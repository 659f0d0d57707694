"""The package's own exception and warning."""

import inspect
import warnings
from pathlib import Path

from dsr_dask._text import visible

_PACKAGE = str(Path(__file__).parent)


class StoreError(ValueError):
    """A store is unwritable, damaged, in use, or does not fit the call."""


class DsrWarning(UserWarning):
    """Some cells are not ``ok``, or a cluster needs attention. The message says what to do."""


def warn(message: str) -> None:
    """Warn at the user's own line, however deep in the package the cause is."""
    frame, level = inspect.currentframe(), 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(visible(message, keep="\n"), DsrWarning, stacklevel=level)
