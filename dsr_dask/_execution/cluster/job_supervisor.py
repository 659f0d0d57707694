"""Keep a cluster's jobs coming, without ever flooding the queue.

Dask decides how many jobs there should be, and drops one whose worker has left. The supervisor
submits them, one at a time, and watches those whose workers have not connected yet.
"""

import asyncio
import re
import time
from pathlib import Path
from typing import Any

from distributed import SchedulerPlugin, Status

from dsr_dask._execution.cluster import batch_system
from dsr_dask._execution.cluster.batch_job import Submission
from dsr_dask._execution.cluster.batch_system import QueueState, Rejected, Untraceable
from dsr_dask._execution.cluster.settings import ClusterPlan
from dsr_dask._execution.progress import say

_MOST_FAILURES, _MOST_REJECTIONS = 3, 5
# One cell that kills its workers takes about a dozen before it is marked as failed.
_MOST_DEATHS_AT_WORK = 20
_HEALTHY_AFTER_SECONDS = 60
_QUESTIONS_A_ROUND = 10
_LOG_LINES = 15


class JobSupervisor(SchedulerPlugin):
    """Submits a cluster's jobs, replaces those that end, and stops if they keep failing."""

    def __init__(self, cluster: Any, plan: ClusterPlan, tick: float, patience: float) -> None:
        """Act every `tick` seconds, and wait `patience` between questions or after a rejection."""
        self._cluster, self._plan = cluster, plan
        self._tick, self._patience = tick, patience
        self._connected: dict[str, Submission] = {}
        self._watched: set[Submission] = set()
        self._failures = self._deaths_at_work = self._rejections = 0
        self._last_failed: Submission | None = None
        self._next_submission = 0.0
        self._said: set[str] = set()
        self._task: asyncio.Task[None] | None = None
        self._untraceable = self.rejection = ""
        # Why no more jobs are submitted, if none is.
        self.stopped = ""

    @property
    def gave_up(self) -> bool:
        """Whether no job is left, and none will come."""
        return bool(self.stopped) and not self._submissions()

    def _jobs(self) -> list[Any]:
        return list(self._cluster.workers.values())

    def _submissions(self) -> list[Submission]:
        return [job.submission for job in self._jobs() if job.submission]

    def add_worker(self, scheduler: Any, worker: str) -> None:
        """Note that a job's worker has connected. Dask calls this."""
        name = str(scheduler.workers[worker].name)
        for job in self._jobs():
            # With --nworkers, Dask adds a number to the name.
            if job.attempt and job.name in (name, name.rpartition("-")[0]):
                job.attempt.connected, job.attempt.left = time.monotonic(), None
                self._watched.add(job.attempt)
                self._connected[worker] = job.attempt

    def remove_worker(self, scheduler: Any, worker: str, **_: Any) -> None:
        """Note that a job's worker has left. Dask calls this."""
        if submission := self._connected.pop(worker, None):
            submission.left = time.monotonic()
            submission.left_at_work = bool(scheduler.tasks)

    async def close(self) -> None:
        """End the loop before Dask cancels all tasks, which would hang a starting command."""
        if self._task and self._cluster.status != Status.running:
            self._task.cancel()
            await asyncio.wait([self._task], timeout=3)

    async def run(self) -> None:
        """Watch and submit jobs for as long as the cluster runs."""
        self._task = asyncio.current_task()
        while self._cluster.status == Status.running:
            # Scaling to the same size makes up for the jobs that Dask has dropped.
            self._cluster.scale(jobs=len(self._cluster.worker_spec))
            try:
                await self._ask_the_queue()
                for submission in list(self._watched):
                    self._count_health(submission)
            except Exception as error:
                # Dask's records may change. The jobs that were asked for must still be submitted.
                self._say_once(f"Jobs that fail may go unnoticed: {error!r}", topic="watching")
            self._stop_if_hopeless()
            await self._submit()
            await asyncio.sleep(self._tick)

    def _count_health(self, submission: Submission) -> None:
        """Clear the count of failures if a job's worker lasts, and add to it if it does not."""
        age = (submission.left or time.monotonic()) - (submission.connected or 0)
        healthy = age >= min(_HEALTHY_AFTER_SECONDS, self._plan.lifetime / 4)
        # Dask keeps a job for a while after its worker has left, in case that it comes back.
        over = submission.left and submission.released
        if healthy and (over or not submission.proven):
            submission.proven = True
            self._failures = self._deaths_at_work = 0
        if over:
            self._watched.remove(submission)
            self._next_submission = 0.0
            # A worker that was scaled away has not failed.
            if not healthy and submission.name in self._cluster.worker_spec:
                self._last_failed = submission
                if submission.left_at_work:
                    self._deaths_at_work += 1
                else:
                    self._failures += 1

    async def _ask_the_queue(self) -> None:
        """Look up a few of the jobs that have no worker yet, and release those that have ended."""
        now = time.monotonic()
        waiting = [
            (job, each)
            for job in self._jobs()
            if (each := job.submission) and each.connected is None
            # Often at first, since most jobs that fail do so at once.
            if now - each.asked > min(max(each.asked - each.made, 2 * self._tick), self._patience)
        ]
        waiting.sort(key=lambda pair: pair[1].asked)
        for job, submission in waiting[:_QUESTIONS_A_ROUND]:
            if await self._has_ended(submission) and submission.connected is None:
                self._failures += 1
                self._last_failed = submission
                self._next_submission = 0.0
                await job.release()

    async def _has_ended(self, submission: Submission) -> bool:
        """Ask the queue about a job. One that an error keeps from starting counts as ended."""
        report = await batch_system.look_up(self._plan.scheduler, submission.job_id)
        submission.reason, submission.broken = report.reason, report.broken
        if report.held or report.broken:
            self._tell_of_hold(submission)
        submission.asked = now = time.monotonic()
        submission.was_listed |= report.state is QueueState.LISTED
        # A job that the queue does not show may be hidden, unless it was shown before or has run.
        if report.state is QueueState.ABSENT and (
            submission.was_listed or self._logs_of(submission)
        ):
            submission.missing_since = submission.missing_since or now
            return now - submission.missing_since >= self._patience
        submission.missing_since = None
        return report.state is QueueState.ENDED or report.broken

    def _tell_of_hold(self, submission: Submission) -> None:
        """Tell each reason once, however many jobs it holds."""
        number, reason = submission.job_id.number, submission.reason or "no reason is given"
        if submission.broken:
            text = f"Job {number} cannot start, and is cancelled: {reason}"
        else:
            text = f"Job {number} is held, and will not start until it is released: {reason}"
        self._say_once(text, topic=re.sub(r"\d+", "", text))

    def _stop_if_hopeless(self) -> None:
        """Set `stopped` to the reason for submitting no more jobs, if there is one, and say it."""
        failing = self._failures >= _MOST_FAILURES or self._deaths_at_work >= _MOST_DEATHS_AT_WORK
        if self._untraceable:
            self.stopped = f"No more jobs are submitted: {self._untraceable}"
        elif self._rejections >= _MOST_REJECTIONS:
            self.stopped = f"No more jobs are submitted: again and again, {self.rejection}"
        elif failing and self._last_failed:
            self.stopped = self.stopped or (
                f"No more jobs are submitted: {self._failures + self._deaths_at_work} in a row "
                f"ended before or soon after their workers connected. "
                f"{self._why_it_failed(self._last_failed)}"
            )
        else:
            self.stopped = ""
        self._say_once(self.stopped)

    async def _submit(self) -> None:
        """Submit a job for each empty place, until one is rejected."""
        for job in self._jobs():
            running = self._cluster.status == Status.running
            if not running or self.stopped or time.monotonic() < self._next_submission:
                return
            if job.submission:
                continue
            try:
                await job.submit()
            except Untraceable as error:
                self._untraceable = str(error)
                return
            except (Rejected, OSError) as error:
                self._note_rejection(str(error))
                return
            self._rejections, self.rejection = 0, ""

    def _note_rejection(self, reason: str) -> None:
        accepted = len(self._submissions())
        # At a submit limit, rejections are normal for as long as the accepted jobs last.
        self._rejections = 0 if accepted else self._rejections + 1
        pause = self._patience * (5 if accepted else 2 ** (self._rejections - 1))
        self._next_submission, self.rejection = time.monotonic() + pause, reason
        going_on = f"Going on with {accepted} of {len(self._jobs())} jobs"
        self._say_once(f"{going_on}, and trying again later: {reason}", topic="rejection")

    def _say_once(self, text: str, topic: str | None = None) -> None:
        if text and (topic or text) not in self._said:
            self._said.add(topic or text)
            say(text)

    def _logs_of(self, submission: Submission) -> list[Path]:
        number = submission.job_id.number.partition(".")[0]
        # HTCondor's .log is there from the submission on, and so shows nothing.
        named = re.compile(rf"(^|-|\.[eo]){number}(?!\.log$)(\.|$)")
        # A file from long before is that of another job with the same number.
        since = time.time() - (time.monotonic() - submission.made) - 300
        try:
            paths = [path for path in self._plan.logs.iterdir() if named.search(path.name)]
            return sorted(path for path in paths if path.stat().st_mtime > since)
        except OSError:
            return []

    def _why_it_failed(self, submission: Submission) -> str:
        if submission.broken:
            return f"Job {submission.job_id.number} could not start: {submission.reason}"
        ends = [
            f"The end of {path}:\n{end}"
            for path in self._logs_of(submission)
            if (end := _last_lines(path))
        ]
        return "\n".join(ends) or (
            f"Job {submission.job_id.number} wrote no log in {self._plan.logs}: it was "
            "cancelled, or the compute nodes cannot write there."
        )


def _last_lines(path: Path) -> str:
    try:
        with path.open("rb") as file:
            file.seek(max(path.stat().st_size - 4000, 0))
            lines = file.read().decode(errors="replace").strip().splitlines()
    except OSError:
        return ""
    return "\n".join(lines[-_LOG_LINES:])
