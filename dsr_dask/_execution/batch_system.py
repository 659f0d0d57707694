"""Submit, look up and cancel one job, whatever else a site's commands print."""

import asyncio
import contextlib
import os
import re
import shlex
import signal
from enum import Enum, auto
from typing import NamedTuple

_PATIENCE_SECONDS, _SUBMIT_PATIENCE_SECONDS = 30, 300
_PAUSES_BEFORE_CANCELLING = (0, 0.5, 2)
_COLOURS = re.compile(r"\x1b\[[0-9;]*[A-Za-z]")
# These would hide a job from the command, or have it ask a question.
_FILTER_VARIABLES = ("SQUEUE_", "SCANCEL_")


class Dialect(NamedTuple):
    # The scheduler's own announcement of a job, and the line that holds the id alone.
    announced: str
    terse: tuple[str, ...]
    # The command that looks up job {id}, and how it shows one that is over, or any at all.
    query: str
    ended: str
    listed: str
    queue_command: str


DIALECTS = {
    "slurm": Dialect(
        r"Submitted batch job (?P<id>\d+)(?: on cluster (?P<cluster>[\w.-]+))?",
        (r"(?P<id>\d+)(?:;(?P<cluster>[\w.-]+))?",),
        "squeue -h --all --states=all -o '%i %T' -j {id}",
        r"Invalid job id|^\s*{id}\s+(BOOT_FAIL|CANCELLED|COMPLETED|DEADLINE|FAILED|NODE_FAIL"
        r"|OUT_OF_MEMORY|PREEMPTED|TIMEOUT)\b",
        r"^\s*{id}\b",
        "squeue --me",
    ),
    "pbs": Dialect(
        r"^\s*(?P<id>\d+\.[A-Za-z][\w.-]*)\s*$",
        (r"(?P<id>\d+)", r"(?P<id>\d+\.[\w.-]+)"),
        "qstat -f {id}",
        r"Unknown Job Id|Job has finished|job_state = [CF]\b",
        r"job_state = ",
        "qstat -u $USER",
    ),
    "sge": Dialect(
        r"Your job (?P<id>\d+) .*has been submitted",
        (r"(?P<id>\d+)",),
        "qstat -j {id}",
        r"Following jobs do not exist",
        r"^job_number:",
        "qstat",
    ),
    "lsf": Dialect(
        r"Job <(?P<id>\d+)> is submitted",
        (r"(?P<id>\d+)",),
        "bjobs {id}",
        r"Job <{id}> is not found|^{id}\s+\S+\s+(DONE|EXIT)\b",
        r"^{id}\b",
        "bjobs",
    ),
    "htcondor": Dialect(
        r"submitted to cluster (?P<id>\d+)",
        (r"(?P<id>\d+)\.0 - \d+\.0",),
        "condor_q {id} -af:j JobStatus",
        r"^{id}\s+[34]\b",
        r"^{id}\b",
        "condor_q",
    ),
}
# How a site's wrapper may put it in its own words.
_REWORDED = (
    r"(?i)^(?=.*\bsubmitted\b).*?\bjob[ _]?(?:id|number)?[ :#=<]+(?P<id>\d+)\b",
    r"(?i)^\s*job[ _]?(?:id|number)[ :#=]+(?P<id>\d+)\s*$",
)


class Ticket(NamedTuple):
    id: str
    # A Slurm job number means something only on the cluster that gave it.
    cluster: str | None = None

    def addressed(self, command: str) -> list[str]:
        program, *arguments = shlex.split(command)
        return [program, *([f"--clusters={self.cluster}"] if self.cluster else []), *arguments]


class State(Enum):
    LISTED = auto()
    ENDED = auto()
    # The queue answered, and did not mention the job.
    ABSENT = auto()
    UNKNOWN = auto()


class Rejected(ValueError):
    pass


class Untraceable(ValueError):
    """A job may have been queued that cannot be cancelled, so no other may follow it."""


class Reply(NamedTuple):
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


async def _call(line: list[str], patience: float, feed: bytes = b"") -> Reply:
    env = {
        name: text for name, text in os.environ.items() if not name.startswith(_FILTER_VARIABLES)
    }
    pipe = asyncio.subprocess.PIPE
    try:
        # In its own session, so that Ctrl-C or a hang-up cannot cut it off half done.
        process = await asyncio.create_subprocess_exec(
            *line, stdin=pipe, stdout=pipe, stderr=pipe, env=env, start_new_session=True
        )
    except OSError as error:
        return Reply(127, "", f"{line[0]} cannot be run: {error}")
    try:
        streams = await asyncio.wait_for(process.communicate(feed), patience)
    except TimeoutError:
        return Reply(None, "", f"{line[0]} did not answer in {patience} seconds")
    finally:
        # Also when the cluster closes meanwhile. The whole group, since a site's command is often
        # a script around the real one.
        with contextlib.suppress(OSError):
            if process.returncode is None:
                os.killpg(process.pid, signal.SIGKILL)
            await asyncio.wait_for(process.communicate(), 1)
    out, errors = (_COLOURS.sub("", stream.decode(errors="replace")) for stream in streams)
    return Reply(process.returncode, out, errors)


def ticket_in(scheduler: str, reply: Reply) -> Ticket:
    """Never a guess: cancelling a wrong number could end another of the user's jobs."""
    dialect = DIALECTS[scheduler]
    searches = [(dialect.announced, reply.out), (dialect.announced, reply.errors)]
    if reply.status == 0:
        searches += [(rf"^\s*{terse}\s*$", reply.out) for terse in dialect.terse]
        searches += [(reworded, reply.out) for reworded in _REWORDED]
    for pattern, text in searches:
        matches = re.finditer(pattern, text, re.MULTILINE)
        found = {Ticket(match["id"], match.groupdict().get("cluster")) for match in matches}
        if len(found) == 1:
            ticket = found.pop()
            return Ticket(f"{ticket.id}.0") if scheduler == "htcondor" else ticket
        if found:
            break
    else:
        if reply.status:
            raise Rejected(f"{scheduler} rejected the job: {reply.summary}")
    raise Untraceable(
        f"cannot tell the job's id from what {scheduler} answered ({reply.summary}). If "
        f"`{dialect.queue_command}` shows that the job was queued, cancel it yourself."
    )


async def submit(scheduler: str, line: list[str], script: bytes = b"") -> Ticket:
    return ticket_in(scheduler, await _call(line, _SUBMIT_PATIENCE_SECONDS, script))


async def state_of(scheduler: str, ticket: Ticket) -> State:
    dialect = DIALECTS[scheduler]
    reply = await _call(ticket.addressed(dialect.query.format(id=ticket.id)), _PATIENCE_SECONDS)
    for state, pattern in ((State.ENDED, dialect.ended), (State.LISTED, dialect.listed)):
        if re.search(pattern.format(id=re.escape(ticket.id)), reply.text, re.MULTILINE):
            return state
    return State.ABSENT if reply.status == 0 else State.UNKNOWN


async def cancel(scheduler: str, command: str, ticket: Ticket) -> str | None:
    """What to tell the user if the job may still be there."""
    line = [*ticket.addressed(command), ticket.id]
    for pause in _PAUSES_BEFORE_CANCELLING:
        await asyncio.sleep(pause)
        reply = await _call(line, _PATIENCE_SECONDS)
        # Cancelling a job that is over is an error too.
        if reply.status == 0 or await state_of(scheduler, ticket) in (State.ENDED, State.ABSENT):
            return None
        if reply.status is None:
            break
    return (
        f"Job {ticket.id} could not be cancelled ({reply.summary}). If it is still in the queue, "
        f"run: {shlex.join(line)}"
    )
