"""Check that a cluster's scheduler and workers can run this package's tasks."""

import contextlib
from collections.abc import Callable

from distributed import Client

from dsr_dask._execution.job import CannotRun, source_mismatch, version_mismatch
from dsr_dask._source import source_digest
from dsr_dask._version import __version__

_OTHER_SOURCE = "other source"


def _inspector() -> Callable[[], tuple[str, str]]:
    """Return a function that reports another process's version of the package, and any fault."""
    expected, digest = __version__, source_digest()

    # Nested, so that it travels by value to a process that lacks the package.
    def version_and_fault() -> tuple[str, str]:
        import importlib

        version = "none (it is not installed there)"
        try:
            package = importlib.import_module("dsr_dask")
            version = str(package.__version__)
            if version == expected:
                _ = package.sweep  # Loads what the tasks need, such as Numba.
                if importlib.import_module("dsr_dask._source").source_digest() != digest:
                    return version, _OTHER_SOURCE
        except Exception as error:
            return version, f"{type(error).__name__}: {error}"
        return version, ""

    return version_and_fault


def require_fit_scheduler(client: Client) -> None:
    """Refuse a scheduler that cannot import the package, since it unpickles every task."""
    fault = ""
    # A scheduler may forbid this, and still be fit.
    with contextlib.suppress(Exception):
        _, fault = client.run_on_scheduler(_inspector())
    if fault and fault != _OTHER_SOURCE:
        raise CannotRun(
            f"the Dask scheduler cannot import dsr_dask ({fault}). It needs the package too, to "
            f"read the tasks: install version {__version__} where the scheduler runs."
        )


def require_fit_workers(client: Client, workers: list[str]) -> None:
    """Refuse workers that cannot import the package, or have another version or source."""
    answers = client.run(_inspector(), workers=workers, on_error="ignore")
    for worker, (version, fault) in answers.items():
        if version != __version__:
            raise version_mismatch(f"worker {worker}", version, __version__)
        if fault == _OTHER_SOURCE:
            raise source_mismatch(f"worker {worker}")
        if fault:
            raise CannotRun(f"worker {worker} cannot import dsr_dask ({fault}). Install it anew.")
