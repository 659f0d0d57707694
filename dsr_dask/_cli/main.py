"""The entry point: one line for each error or warning, and no traceback."""

import io
import os
import signal
import sys
import warnings
from typing import Any

from dsr_dask._cli.parser import parse
from dsr_dask._execution.interrupts import remembering_ctrl_c
from dsr_dask._text import visible

# As a shell reports death by SIGPIPE, a name that Windows lacks.
_CLOSED_PIPE_STATUS = 141


def _say(kind: str, message: object) -> None:
    line = visible(" ".join(str(message).splitlines()))
    print(f"dsr-dask: {kind}: {line}", file=sys.stderr, flush=True)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", message)


def main(arguments: list[str] | None = None) -> int:
    """Run a command line and return its exit status, which is 2 after an error."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        with remembering_ctrl_c(), warnings.catch_warnings():
            warnings.showwarning = _show_warning
            options = parse(sys.argv[1:] if arguments is None else arguments)
            from dsr_dask._cli import commands

            code = commands.run(options)
        sys.stdout.flush()
        return code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return _CLOSED_PIPE_STATUS
    except KeyboardInterrupt as interrupt:
        _say("interrupted", str(interrupt) or "stopped")
        return 128 + signal.SIGINT
    except (ValueError, TypeError, OSError, ImportError, RuntimeError) as error:
        _say("error", error)
        return 2
