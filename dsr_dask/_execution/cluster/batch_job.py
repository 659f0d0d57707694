"""Give dask-jobqueue a job class that submits only when the supervisor tells it to."""

import asyncio
import shlex
import time
from dataclasses import dataclass, field
from functools import cache
from typing import Any

from distributed import Status

from dsr_dask._execution.cluster import batch_system
from dsr_dask._execution.cluster.batch_system import JobId, Rejected, Unanswered, Untraceable
from dsr_dask._execution.cluster.job_script import script_class
from dsr_dask._execution.progress import say

_UNKNOWN = JobId("unknown")
_PAUSES_BEFORE_SEARCHING = (0, 1, 4)


@dataclass(eq=False)
class Submission:
    """What is known of one submitted job. The times are monotonic."""

    name: str
    job_id: JobId = _UNKNOWN
    made: float = field(default_factory=time.monotonic)
    # When the queue was last asked about it.
    asked: float = field(default_factory=time.monotonic)
    was_listed: bool = False
    missing_since: float | None = None
    connected: float | None = None
    # Whether its worker has run long enough to count as healthy.
    proven: bool = False
    # When its worker left, and whether the scheduler had tasks then.
    left: float | None = None
    left_at_work: bool = False
    released: bool = False
    # Why the queue says that the job waits, and whether that is an error.
    reason: str = ""
    broken: bool = False


@cache
def job_class(scheduler: str) -> Any:
    """Return the class of a cluster's jobs on this batch system."""

    class SupervisedJob(script_class(scheduler)):  # type: ignore[misc]
        """A place in a cluster for one batch job at a time."""

        # A worker can come and go before a slow submit command has told its job's id. So the
        # record is made first, and is the submission only once it has its id.
        attempt: Submission | None = None
        submission: Submission | None = None

        async def start(self) -> None:
            """Submit nothing: Dask would submit all at once, and log each rejection."""
            self._one_command_at_a_time = asyncio.Lock()
            # The script files of submissions that Slurm may have queued without saying so.
            self._unconfirmed: list[str] = []
            self.status = Status.running

        async def submit(self) -> None:
            """Queue a job for this place, unless an unconfirmed one turns out to be queued."""
            async with self._one_command_at_a_time:
                if self.status != Status.running:
                    return
                if (late := await self._find_unconfirmed()) is None:
                    raise Rejected("squeue does not tell whether the last job was queued")
                if not late or not self.attempt:
                    self.attempt = Submission(self.name)
                self.attempt.job_id = late[0] if late else await self._submit_script()
                self.submission, self.job_id = self.attempt, self.attempt.job_id.number

        async def _submit_script(self) -> JobId:
            """Submit a new job. If Slurm does not tell its id, look for the job in the queue."""
            line = shlex.split(self.submit_command)
            if getattr(self, "use_stdin", False):
                return await batch_system.submit(scheduler, line, self.job_script().encode())
            with self.job_file() as path:
                try:
                    return await batch_system.submit(scheduler, [*line, path])
                except Untraceable as error:
                    if scheduler != "slurm":
                        raise
                    self._unconfirmed.append(path)
                    for pause in _PAUSES_BEFORE_SEARCHING:
                        await asyncio.sleep(pause)
                        if found := await self._find_unconfirmed():
                            return found[0]
                    if isinstance(error, Unanswered):
                        # Trying again is safe, since the queue is searched once more before that.
                        raise Rejected(str(error)) from None
                    raise

        async def _find_unconfirmed(self) -> list[JobId] | None:
            """Take the first unconfirmed job that the queue has; None if it does not answer."""
            for script in self._unconfirmed:
                found = await batch_system.slurm_jobs_from(script)
                if found:
                    self._unconfirmed.remove(script)
                if found != []:
                    return found
            return []

        async def _cancel(self, job_id: JobId) -> None:
            if trouble := await batch_system.cancel(scheduler, self.cancel_command, job_id):
                say(trouble)

        async def release(self) -> None:
            """Cancel this place's job, and any that were queued unconfirmed."""
            if self.attempt:
                self.attempt.released = True
            # The lock has a cluster that closes during a submission wait for the id.
            async with self._one_command_at_a_time:
                if submission := self.submission:
                    await self._cancel(submission.job_id)
                    self.attempt = self.submission = self.job_id = None  # type: ignore[assignment]
                while late := await self._find_unconfirmed():
                    for job_id in late:
                        await self._cancel(job_id)
                if late is None:
                    say("A job may have been queued unconfirmed. Look for it with `squeue --me`.")

        async def close(self) -> None:
            self.status = Status.closing
            await self.release()
            self.status = Status.closed

    return SupervisedJob
