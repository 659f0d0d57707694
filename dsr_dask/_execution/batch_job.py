"""A place in a cluster for one batch job at a time, which the keeper fills."""

import asyncio
import shlex
import time
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from distributed import Status

from dsr_dask._execution import batch_system
from dsr_dask._execution.batch_system import Ticket
from dsr_dask._execution.job_script import script_class
from dsr_dask._execution.progress import say

_UNKNOWN = Ticket("unknown")


@dataclass(eq=False)
class Submission:
    """What is known of one submitted job. The times are monotonic."""

    name: str
    ticket: Ticket = _UNKNOWN
    made: float = field(default_factory=time.monotonic)
    asked: float = field(default_factory=time.monotonic)
    was_listed: bool = False
    missing_since: float | None = None
    connected: float | None = None
    proven: bool = False
    left: float | None = None
    left_at_work: bool = False
    released: bool = False


@cache
def job_class(scheduler: str) -> Any:
    class Job(script_class(scheduler)):  # type: ignore[misc]
        # A worker can come and go before a slow submit command has told its job's id. So the
        # record is made first, and is the submission only once it has its ticket.
        attempt: Submission | None = None
        submission: Submission | None = None

        async def start(self) -> None:
            """Dask would submit all jobs at once, and log a traceback for each rejection."""
            self._one_command_at_a_time = asyncio.Lock()
            self.status = Status.running

        async def submit(self) -> None:
            async with self._one_command_at_a_time:
                if self.status != Status.running:
                    return
                self.attempt = attempt = Submission(self.name)
                line = shlex.split(self.submit_command)
                if getattr(self, "use_stdin", False):
                    ticket = await batch_system.submit(scheduler, line, self.job_script().encode())
                else:
                    with self.job_file() as path:
                        ticket = await batch_system.submit(scheduler, [*line, path])
                attempt.ticket = ticket
                self.submission, self.job_id = attempt, ticket.id

        async def release(self) -> None:
            if self.attempt:
                self.attempt.released = True
            # The lock has a cluster that closes during a submission wait for the id.
            async with self._one_command_at_a_time:
                if submission := self.submission:
                    command = self.cancel_command
                    if trouble := await batch_system.cancel(scheduler, command, submission.ticket):
                        say(trouble)
                    self.attempt = self.submission = self.job_id = None  # type: ignore[assignment]

        async def close(self) -> None:
            self.status = Status.closing
            await self.release()
            self.status = Status.closed

    return Job
