"""What a person who watches a run is told."""

import signal
import sys

import pytest
from IPython.core.interactiveshell import InteractiveShell

import dsr_dask as dsr
from dsr_dask._compile import jit
from dsr_dask._execution import progress, runner
from dsr_dask._execution.interrupts import Interrupts

CELLS = dict(N_r=[1, 2, 3], x_T=[3, 6])


@pytest.fixture
def terminal(capsys, monkeypatch):
    def read():
        monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
        return capsys.readouterr().err

    return read


def resumed_at(text, store, function):
    notice, bar = text.split("\n\r")[:2]
    fraction = int(notice.partition(f"Resuming {store}: ")[2].partition("%")[0])
    assert bar.startswith(f"{function} {fraction:3}%")
    return fraction / 100


@pytest.mark.parametrize(
    ("function", "keywords"), [("sweep", dict(n=300_000)), ("solve", dict(N_r=range(1, 31)))]
)
def test_a_resumed_bar_starts_where_it_stopped(function, keywords, store, monkeypatch, terminal):
    stopped_at = []

    def stop_after_a_third(bar, fraction):
        if bar._bar.desc == function and fraction > 0.3:
            stopped_at.append(fraction)
            signal.raise_signal(signal.SIGINT)

    def call():
        getattr(dsr, function)(**CELLS | keywords, p_r=0.1, store=store)

    terminal()
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(runner, "_BURST", 1)
        patch.setattr(progress.Progress, "show", stop_after_a_third)
        call()
    signal.signal(signal.SIGINT, previous)
    assert "Resuming" not in terminal()
    call()
    assert resumed_at(terminal(), store, function) == pytest.approx(stopped_at[0], abs=0.02)
    call()
    assert "Resuming" not in terminal()


def test_a_search_that_goes_on_counts_its_earlier_rounds(store, terminal):
    dsr.optimize(N_r=1, x_T=3, rtol=0.05, store=store)
    terminal()
    dsr.optimize(N_r=1, x_T=3, rtol=0.01, store=store)
    assert 0 < resumed_at(terminal(), store, "optimize") < 0.99


def test_only_a_real_compilation_is_announced_and_only_once(monkeypatch, terminal):
    dsr.solve(p_r=0.1, **CELLS)
    monkeypatch.setattr(progress._compile_notice, "_unsaid", progress.threading.Lock())

    def compile_one(wanted):
        def double(x):
            return 2 * x

        double.__module__ = "dsr_dask.example"
        with progress.Progress("sweep", wanted):
            jit.numba.njit(double)(1)
        return terminal()

    terminal()
    dsr.solve(p_r=0.1, **CELLS)
    assert "Compiling" not in terminal() + compile_one(False)
    assert "Compiling" in compile_one(True)
    assert "Compiling" not in compile_one(True)


def test_a_notebook_shows_how_to_resume_in_place_of_a_traceback():
    held, shown = Interrupts(), []
    held.received = signal.SIGINT
    shell = InteractiveShell.__new__(InteractiveShell)
    shell._call_pdb = False
    shell._showtraceback = lambda kind, error, lines: shown.extend(lines)
    with pytest.raises(KeyboardInterrupt) as caught:
        held.deliver("Run the same call again.")
    shell.showtraceback((caught.type, caught.value, caught.tb))
    assert shown == ["Interrupted. Run the same call again."]
