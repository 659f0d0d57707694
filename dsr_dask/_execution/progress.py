"""A progress bar for people, and silence for log files."""

import sys
from typing import Any

from tqdm import tqdm

_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"


def in_notebook() -> bool:
    ipython: Any = sys.modules.get("IPython")
    return hasattr(ipython and ipython.get_ipython(), "kernel")


class Progress:
    def __init__(self, label: str, wanted: bool) -> None:
        notebook = in_notebook()
        watched = notebook or (sys.stderr is not None and sys.stderr.isatty())
        # Text, not a widget: it needs no extension and still reads well in a saved notebook.
        self._bar = tqdm(
            desc=label,
            total=1,
            bar_format=_FORMAT,
            file=sys.stdout if notebook else sys.stderr,
            ncols=80 if notebook else None,
            leave=notebook,
            delay=0.5 if notebook else 0,
            smoothing=0,
            miniters=0,
            disable=not (wanted and watched),
        )

    def show(self, share: float) -> None:
        self._bar.update(min(share, 1) - self._bar.n)

    def close(self) -> None:
        self._bar.close()


def show_dashboard_link(client: Any) -> None:
    """Once for each client, in a notebook."""
    if in_notebook() and not getattr(client, "_dsr_link_shown", False):
        client._dsr_link_shown = True
        if link := client.dashboard_link:
            from html import escape

            from IPython.display import display

            html = f'Dask dashboard: <a href="{escape(link)}" target="_blank">{escape(link)}</a>'
            display({"text/html": html, "text/plain": f"Dask dashboard: {link}"}, raw=True)
