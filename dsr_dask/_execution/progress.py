"""Show a person who watches a run a progress bar, a few notices and the dashboard's link."""

import contextlib
import importlib.util
import os
import shutil
import sys
import threading
from html import escape
from typing import Any

import dask.config
from numba.core import event
from tqdm import tqdm

_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
_COMPILING = "Compiling for this machine. That takes some seconds, on first use only."
_ANCHOR = '{name}: <a href="{url}" target="_blank">{url}</a>'
_DASK_DEFAULT_LINK = "{scheme}://{host}:{port}/status"


def in_notebook() -> bool:
    """Tell whether this process is a Jupyter kernel."""
    ipython: Any = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


def say(text: str) -> None:
    """Print a notice to stderr, or to stdout in a notebook, where stderr looks like an error."""
    # After a hang-up there is no terminal to write to.
    with contextlib.suppress(OSError, ValueError):
        print(text, file=sys.stdout if in_notebook() else sys.stderr, flush=True)


class _CompileNotice(event.Listener):
    """Says once why the bar stands still. Numba sends no event for what it finds in its cache."""

    def __init__(self) -> None:
        self.bars: list[Any] = []
        self._unsaid = threading.Lock()

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        bars = self.bars  # Another thread may close a bar meanwhile.
        if bars and module.startswith("dsr_dask.") and self._unsaid.acquire(blocking=False):
            bars[-1].clear()
            say(_COMPILING)

    def on_end(self, compilation: Any) -> None:
        pass


_compile_notice = _CompileNotice()
event.register("numba:compile", _compile_notice)


class Progress:
    """A progress bar in text, which needs no widget and still reads well in a saved notebook."""

    def __init__(self, label: str, wanted: bool, fraction: float = 0) -> None:
        """Start the bar at `fraction`, if it is wanted and a terminal or a notebook shows it."""
        notebook, self._bar = in_notebook(), None
        if wanted and (notebook or (sys.stderr is not None and sys.stderr.isatty())):
            self._bar = tqdm(
                desc=label,
                total=1,
                initial=fraction,
                bar_format=_FORMAT,
                file=sys.stdout if notebook else sys.stderr,
                # tqdm would hide the bar in a terminal that reports no size.
                ncols=min(shutil.get_terminal_size().columns or 80, 100) - 1,
                nrows=24,
                leave=notebook,
                delay=0.5 if notebook else 0,
                smoothing=0,
                miniters=0,
                disable=False,
            )

    def show(self, fraction: float) -> None:
        """Move the bar to this fraction of the work."""
        if self._bar is not None:
            self._bar.update(min(fraction, 1) - self._bar.n)

    def __enter__(self) -> "Progress":
        if self._bar is not None:
            _compile_notice.bars.append(self._bar)
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar is not None:
            _compile_notice.bars = [bar for bar in _compile_notice.bars if bar is not self._bar]
            self._bar.close()


def dashboard_address(client: Any) -> tuple[str, int] | None:
    """Return the dashboard's host and port, if its scheduler is in this process and tells."""
    try:
        server = client.cluster.scheduler.services["dashboard"]
        return "127.0.0.1" if server.address in ("0.0.0.0", "::") else server.address, server.port
    except (AttributeError, KeyError):
        return None


def dashboard_links(client: Any) -> dict[str, str]:
    """Return the dashboard's URLs by label: the direct one, and any through Jupyter's proxy."""
    link = client.dashboard_link
    is_default = dask.config.get("distributed.dashboard.link") == _DASK_DEFAULT_LINK
    if not (link and is_default and (address := dashboard_address(client))):
        return {"Dask dashboard": link} if link else {}
    # Dask names the scheduler's host even where the dashboard listens on loopback alone.
    host, port = address
    links = {"Dask dashboard": f"http://{host}:{port}/status"}
    if importlib.util.find_spec("jupyter_server_proxy"):
        prefix = os.environ.get("JUPYTERHUB_SERVICE_PREFIX", "/")
        links["through Jupyter"] = f"{prefix}proxy/{port}/status"
    return links


def show_dashboard_link(client: Any) -> None:
    """Display the dashboard's links in a notebook, once for each client."""
    if not in_notebook() or getattr(client, "_dsr_link_shown", False):
        return
    client._dsr_link_shown = True
    if links := dashboard_links(client).items():
        anchors = (_ANCHOR.format(name=name, url=escape(url)) for name, url in links)
        plain = (f"{name}: {url}" for name, url in links)
        content = {"text/html": "; ".join(anchors), "text/plain": "; ".join(plain)}
        importlib.import_module("IPython.display").display(content, raw=True)
