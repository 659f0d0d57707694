"""A job whose pieces are all known beforehand."""

from collections.abc import Iterable

from dsr_dask._execution.job import Job, Piece


class SimpleJob(Job):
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
    """For a result that has no cells to mark."""
    raise RuntimeError(f"a task kept failing: {reason}")
