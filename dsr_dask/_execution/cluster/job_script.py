"""Change dask-jobqueue's job classes so that paths and names stay text in their scripts."""

import re
import shlex
from functools import cache
from typing import Any, NamedTuple

from dsr_dask._execution.cluster.batch_system import DIALECTS
from dsr_dask._execution.interrupts import importing_without_handlers

# jobqueue creates the log directory and pastes it into the header unquoted. This stand-in exists
# already and is easy to find again.
_LOGS = "/./././."
_TEXT_DIRECTIVE = re.compile(r"(#\S+ -[JNeopqAP]) (.*)")
_PLAIN = re.compile(r"[\w@%+=:,./-]+")
# A variable that is a whole part of a path, as in /scratch/$USER/tmp. Any other $ is text.
PATH_VARIABLE = re.compile(r"(?<![^/])\$(?:([A-Za-z_]\w*)|\{([A-Za-z_]\w*)\})(?![^/])")


class KeyFiles(NamedTuple):
    """The workers' TLS files, in the one form that a job asks a Security for."""

    certificate: str
    key: str

    def get_tls_config_for_role(self, role: str) -> dict[str, str]:
        """Return the files as `distributed.Security` does."""
        return {"ca_file": self.certificate, "cert": self.certificate, "key": self.key}


def checked_text(name: str, value: Any, scheduler: str, in_header: bool) -> str:
    """Return an option as one line of text, or refuse it if a job script could misread it."""
    text = str(value)
    # Only Slurm documents how its directives are quoted. Others may hand them to a shell.
    unsafe = "\\" if scheduler == "slurm" else "\\\"'`$;&|<>()*?!#%"
    if not text.strip() or not text.isprintable() or (in_header and set(text) & set(unsafe)):
        also = f" without any of {unsafe}" if in_header else ""
        raise ValueError(f"{name} must be one line of text{also}, not {text!r}")
    return text


def cluster_class(scheduler: str) -> Any:
    """Import dask-jobqueue, and return its cluster class for this batch system."""
    try:
        import cryptography  # noqa: F401

        with importing_without_handlers():
            import dask_jobqueue
    except ImportError as error:
        raise ImportError(
            f"clusters need {error.name}: install dsr_dask's 'cluster' extra"
        ) from None
    return getattr(dask_jobqueue, DIALECTS[scheduler].cluster_class)


@cache
def script_class(scheduler: str) -> Any:
    """Return dask-jobqueue's job class for this batch system, with its text quoted."""

    def escaped(word: str) -> str:
        return word.replace("$", "$(DOLLAR)") if scheduler == "htcondor" else word

    def shell_word(text: str) -> str:
        return escaped(shlex.quote(text))

    def shell_path(path: str) -> str:
        """Quote a path, but for the job's variables such as $TMPDIR. An unset one ends the job."""
        parts = (
            f'"${{{match[1] or match[2]}:?}}"'
            if (match := PATH_VARIABLE.fullmatch(part))
            else part and shlex.quote(part)
            for part in path.split("/")
        )
        return escaped("/".join(parts)) if PATH_VARIABLE.search(path) else shell_word(path)

    def directive(line: str, logs: str) -> str:
        if not (match := _TEXT_DIRECTIVE.fullmatch(line)):
            return line.replace(_LOGS, logs)
        value = match[2].replace(_LOGS, logs.replace("%", "%%"))
        if not _PLAIN.fullmatch(value) and not line.startswith("#BSUB -P"):
            value = '"' + value.replace('"', '\\"') + '"'
        return f"{match[1]} {value}"

    class QuotedJob(cluster_class(scheduler).job_cls):  # type: ignore[misc]
        """A job that quotes the user's paths and names in its header and its command line."""

        job_header: str

        def __init__(
            self, *args: Any, name: str, log_directory: str, security: Any, **options: Any
        ) -> None:
            """Quote the options, let dask-jobqueue write the script, and quote its directives."""
            files = security.get_tls_config_for_role("worker")
            keys = KeyFiles(shell_word(files["cert"]), shell_word(files["key"]))
            for key in {"python", "local_directory"} & options.keys():
                options[key] = shell_path(options[key])
            # Without exec, a worker that hangs while closing can outlive its cancelled job.
            options["python"] = f"exec {options['python']}"
            super().__init__(
                *args, name=shell_word(name), log_directory=_LOGS, security=keys, **options
            )
            self.name, self.log_directory = name, log_directory
            if scheduler == "htcondor":
                self.job_header_dict["LogDirectory"] = log_directory
                return
            lines = self.job_header.split("\n")
            own = len(lines) - len(self.job_extra_directives)
            quoted = [directive(line, log_directory) for line in lines[:own]]
            self.job_header = "\n".join(quoted + lines[own:])

    return QuotedJob
