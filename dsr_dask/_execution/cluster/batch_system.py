"""Submit, look up and cancel one job, whatever else a site's commands print."""

import asyncio
import contextlib
import os
import re
import shlex
import signal
import tomllib
from enum import Enum, auto
from importlib.resources import files
from typing import NamedTuple

from dsr_dask._text import visible

_TIMEOUT_SECONDS, _SUBMIT_TIMEOUT_SECONDS = 30, 300
_PAUSES_BEFORE_CANCELLING = (0, 0.5, 2)
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
# These would hide a job from the command, or have it ask a question.
_FILTER_VARIABLES = ("SQUEUE_", "SCANCEL_")
# A submit command that fails in these words may have been heard all the same.
_NO_ANSWER = re.compile(
    r"(?i)timed out|\btimeout\b|connection reset|zero bytes were|unexpected message"
    r"|communication failure|end of file|failed receiving gdi"
)


class Dialect(NamedTuple):
    """One batch system's commands, and the regular expressions that read their output."""

    # The name of its class in dask-jobqueue.
    cluster_class: str
    # The scheduler's own announcement of a job, and the line that holds the id alone.
    announced: str
    terse: list[str]
    # The command that looks up job {id}, and how it shows one that is over, or any at all.
    query: str
    ended: str
    listed: str
    queue_command: str
    # In the answer to the query: why a job waits, that it is held, and that an error is the cause.
    reason: str
    held: str
    broken: str
    # A second query, where the first does not show a hold.
    hold_query: str = ""


_TABLE = tomllib.loads(files(__package__).joinpath("dialects.toml").read_text("utf-8"))
DIALECTS = {scheduler: Dialect(**entries) for scheduler, entries in _TABLE.items()}
# How a site's wrapper may put it in its own words.
_REWORDED = (
    r"(?i)^(?=.*\bsubmitted\b).*?\bjob[ _]?(?:id|number)?[ :#=<]+(?P<id>\d+)\b",
    r"(?i)^\s*job[ _]?(?:id|number)[ :#=]+(?P<id>\d+)\s*$",
)


class JobId(NamedTuple):
    """The number by which a batch system knows a job."""

    number: str
    # A Slurm job number means something only on the cluster that gave it.
    cluster: str | None = None

    def addressed(self, command: str) -> list[str]:
        """Split a command into words, and direct it to this job's cluster."""
        program, *arguments = shlex.split(command)
        return [program, *([f"--clusters={self.cluster}"] if self.cluster else []), *arguments]


class QueueState(Enum):
    """Whether the queue has a job."""

    LISTED = auto()
    ENDED = auto()
    # The queue answered, and did not mention the job.
    ABSENT = auto()
    UNKNOWN = auto()


_GONE = QueueState.ENDED, QueueState.ABSENT


class QueueReport(NamedTuple):
    """What the queue says of a job."""

    state: QueueState
    # Why the job waits, in the batch system's words.
    reason: str = ""
    held: bool = False
    # An error keeps the job from starting, so waiting is of no use.
    broken: bool = False


class Rejected(ValueError):
    """The batch system did not take the job, so it is safe to submit another."""


class Untraceable(ValueError):
    """A job may have been queued that cannot be cancelled, so no other may follow it."""


class Unanswered(Untraceable):
    """The submit command got no answer from the batch system, which may have queued the job."""


class Reply(NamedTuple):
    """The exit status and the output of one command."""

    # None if the command did not end in time.
    status: int | None
    out: str
    errors: str

    @property
    def text(self) -> str:
        return f"{self.out}\n{self.errors}"

    @property
    def summary(self) -> str:
        return " ".join(self.text.split())[-1000:] or f"no output, and exit status {self.status}"


async def _call(line: list[str], timeout: float, stdin: bytes = b"") -> Reply:
    """Run a command, and kill it with its children if it takes over `timeout` seconds."""
    env = {k: text for k, text in os.environ.items() if not k.startswith(_FILTER_VARIABLES)}
    pipe = asyncio.subprocess.PIPE
    try:
        # In its own session, so that Ctrl-C or a hang-up cannot cut it off half done.
        process = await asyncio.create_subprocess_exec(
            *line, stdin=pipe, stdout=pipe, stderr=pipe, env=env, start_new_session=True
        )
    except OSError as error:
        return Reply(127, "", f"{line[0]} cannot be run: {error}")
    try:
        streams = await asyncio.wait_for(process.communicate(stdin), timeout)
    except TimeoutError:
        return Reply(None, "", f"{line[0]} did not answer in {timeout} seconds")
    finally:
        # Also when the cluster closes meanwhile. The whole group, since a site's command is often
        # a script around the real one.
        with contextlib.suppress(OSError):
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)
            await asyncio.wait_for(process.communicate(), 1)
    out, errors = (_COLOURS.sub("", stream.decode(errors="replace")) for stream in streams)
    return Reply(process.returncode, out, errors)


def job_id_in(scheduler: str, reply: Reply) -> JobId:
    """Read a job's id from the submit command's output, or raise an error that says why not.

    It never guesses, since cancelling a wrong number could end another of the user's jobs.
    """
    dialect = DIALECTS[scheduler]
    searches = [(dialect.announced, reply.out), (dialect.announced, reply.errors)]
    if reply.status == 0:
        searches += [(rf"^\s*{terse}\s*$", reply.out) for terse in dialect.terse]
        searches += [(reworded, reply.out) for reworded in _REWORDED]
    for pattern, text in searches:
        matches = re.finditer(pattern, text, re.MULTILINE)
        found = {JobId(match["id"], match.groupdict().get("cluster")) for match in matches}
        if len(found) == 1:
            job_id = found.pop()
            return JobId(f"{job_id.number}.0") if scheduler == "htcondor" else job_id
        if found:
            break
    else:
        if reply.status != 0 and ((reply.status or -1) < 0 or _NO_ANSWER.search(reply.text)):
            raise Unanswered(
                f"{scheduler} did not confirm the job ({reply.summary}), but may have queued it. "
                f"If `{dialect.queue_command}` still shows it after the run, cancel it yourself."
            )
        if reply.status:
            raise Rejected(f"{scheduler} rejected the job: {reply.summary}")
    raise Untraceable(
        f"cannot tell the job's id from what {scheduler} answered ({reply.summary}). If "
        f"`{dialect.queue_command}` shows that the job was queued, cancel it yourself."
    )


async def submit(scheduler: str, line: list[str], script: bytes = b"") -> JobId:
    """Run a submit command, with `script` as its input, and return the job's id."""
    return job_id_in(scheduler, await _call(line, _SUBMIT_TIMEOUT_SECONDS, script))


async def slurm_jobs_from(script: str) -> list[JobId] | None:
    """Find the user's Slurm jobs that came from this script file; None if squeue fails."""
    line = ["squeue", "-h", "--all", "--states=all", f"--user={os.getuid()}", "-o", "%i %o"]
    reply = await _call(line, _TIMEOUT_SECONDS)
    if reply.status != 0:
        return None
    pattern = rf"^\s*(\d+)\s+{re.escape(script)}\s*$"
    return [JobId(number) for number in re.findall(pattern, reply.out, re.MULTILINE)]


async def look_up(scheduler: str, job_id: JobId) -> QueueReport:
    """Ask the queue whether it has the job and, if that waits, why."""
    dialect = DIALECTS[scheduler]
    reply = await _call(job_id.addressed(dialect.query.format(id=job_id.number)), _TIMEOUT_SECONDS)
    text = reply.text

    def matches(pattern: str) -> list[re.Match[str]]:
        return list(re.finditer(pattern.format(id=re.escape(job_id.number)), text, re.MULTILINE))

    if matches(dialect.ended):
        return QueueReport(QueueState.ENDED)
    if not matches(dialect.listed):
        return QueueReport(QueueState.ABSENT if reply.status == 0 else QueueState.UNKNOWN)
    if dialect.hold_query:
        text += "\n" + (await _call(job_id.addressed(dialect.hold_query), _TIMEOUT_SECONDS)).out
    parts = (match[match.lastindex or 0].replace("\n\t", "") for match in matches(dialect.reason))
    reason = "; ".join(dict.fromkeys(" ".join(part.split()) for part in parts))
    reason = visible(reason[:1000])
    return QueueReport(
        QueueState.LISTED, reason, bool(matches(dialect.held)), bool(matches(dialect.broken))
    )


async def cancel(scheduler: str, command: str, job_id: JobId) -> str | None:
    """Cancel a job, in a few attempts. Return what to tell the user if it may still be there."""
    line = [*job_id.addressed(command), job_id.number]
    for pause in _PAUSES_BEFORE_CANCELLING:
        await asyncio.sleep(pause)
        reply = await _call(line, _TIMEOUT_SECONDS)
        # Cancelling a job that is over is an error too.
        if reply.status == 0 or (await look_up(scheduler, job_id)).state in _GONE:
            return None
        if reply.status is None:
            break
    return (
        f"Job {job_id.number} could not be cancelled ({reply.summary}). If it is still in the "
        f"queue, run: {shlex.join(line)}"
    )
