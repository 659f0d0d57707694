"""The dashboard in a real browser, during a sweep: directly, and through Jupyter."""

import contextlib
import os
import shutil
import socket
import subprocess
import sys
import threading
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

import dsr_dask as dsr
from dsr_dask._execution.progress import dashboard_links
from tests.helpers import ROOT, wait_until

CHROMIUM = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not on PATH")
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]
SHOWS_OUR_TASKS = """() => window.Bokeh && Bokeh.documents.some(
    page => [...page._all_models.values()].some(
        model => model.type == "ColumnDataSource"
            && (model.data["show-name"] || []).includes("dsr-sweep")))"""


@contextlib.contextmanager
def jupyter(folder):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    env = os.environ | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "JUPYTER_TOKEN": "secret",
        "JUPYTER_RUNTIME_DIR": str(folder),
    }
    line = ["bash", ROOT / "deploy/jupyter-on-login-node.sh", str(port), "--allow-root"]
    with subprocess.Popen(
        line, cwd=folder, env=env, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    ) as server:
        try:
            wait_until(lambda: list(folder.glob("jpserver-*.json")))
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()


@contextlib.contextmanager
def sweeping(client):
    stop = threading.Event()

    def sweep_on():
        while not stop.is_set():
            dsr.sweep(p_r=[0.05, 0.1], N_r=[1, 3], x_T=5, n=3 * 10**6, client=client)

    thread = threading.Thread(target=sweep_on)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@pytest.mark.slow
def test_the_dashboard_shows_this_projects_tasks(tmp_path):
    with (
        dsr.cluster("local", cores=1, dashboard_port=0) as client,
        jupyter(tmp_path) as lab,
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=OFFLINE) as browser,
        sweeping(client),
    ):
        links, page = dashboard_links(client), browser.new_page()
        page.goto(f"{lab}/api/status?token=secret")
        for name, url in (
            ("direct", links["Dask dashboard"]),
            ("proxy", lab + links["through Jupyter"]),
        ):
            assert page.goto(url).ok
            page.wait_for_function(SHOWS_OUR_TASKS, timeout=60_000)
            assert "Dask" in page.title()
            page.screenshot(path=tmp_path / f"{name}.png")
