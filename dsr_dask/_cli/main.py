"""The entry point: one line for each error or warning, and no traceback."""

import io
import os
import signal
import sys
import warnings
from typing import Any

from dsr_dask._cli.parser import parse
from dsr_dask._execution.interrupts import remembering_ctrl_c


def _say(kind: str, message: object) -> None:
    print(f"dsr-dask: {kind}: {' '.join(str(message).splitlines())}", file=sys.stderr, flush=True)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", message)


def main(arguments: list[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        options = parse(sys.argv[1:] if arguments is None else arguments)
        with remembering_ctrl_c(), warnings.catch_warnings():
            from dsr_dask._cli import commands

            warnings.showwarning = _show_warning
            code = commands.run(options)
        sys.stdout.flush()
        return code
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 128 + signal.SIGPIPE
    except KeyboardInterrupt as interrupt:
        _say("interrupted", str(interrupt) or "stopped")
        return 128 + signal.SIGINT
    except (ValueError, TypeError, OSError, ImportError, RuntimeError) as error:
        _say("error", error)
        return 2
