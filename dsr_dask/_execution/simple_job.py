"""Make a job of pieces that do not depend on each other's results."""

from collections.abc import Iterable

from dsr_dask._execution.job import Job, Piece


class SimpleJob(Job):
    """A job whose pieces are all known beforehand."""

    def __init__(self, pieces: Iterable[Piece], total: float | None = None) -> None:
        """Give ``total`` to have ``pieces`` made only as they are needed."""
        super().__init__()
        if total is None:
            pieces = list(pieces)
            total = sum(piece.seconds for piece in pieces)
        self._pieces, self.total = iter(pieces), total

    def next_piece(self, seconds: float) -> Piece | None:
        return next(self._pieces, None)


def fail_now(reason: str) -> None:
    """End the run. It is the `on_failure` of a piece that has no cells to mark as failed."""
    raise RuntimeError(f"a task kept failing: {reason}")
