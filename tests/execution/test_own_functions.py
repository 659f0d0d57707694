"""A user's functions reach workers that have no file for them, and long searches can be stopped."""

import _thread
import signal
import sys
import threading

import pytest
from scipy import stats

import dsr_dask as dsr
from tests.helpers import assert_same_bits, needs_slurm, wait_until

PROMPT = """
import numba
import numpy as np

NOISE = np.array([2.0])

@numba.njit
def pull(x, k):
    return -k * x

def step(x, rng, dt, x_T, k):
    x[0] += pull(x[0], k) * dt + np.sqrt(NOISE[0] * dt) * rng.normal()
    return x[0] >= x_T

def one_sided(memory, jump, x, N_r):
    return memory, x[0] < 0

def endless(x, rng):
    x[0] += rng.random()
    return x[0] < 0
"""
TRAP = dict(dt=0.05, x_T=1, parameters={"k": [0.5, 1]})


def at_a_prompt():
    defined = {"__name__": "__main__"}
    exec(PROMPT, defined)
    return defined


def assert_same_on(client):
    own = at_a_prompt()
    by_step = TRAP | dict(process=own["step"])
    brownian = dict(process="brownian", diffusion=1, x_T=1)
    trap = brownian | dict(force=own["pull"], parameters={"k": [0.5, 1]}, rate=1)
    for function, model in (
        (dsr.sweep, by_step | dict(rate=[1, 2], protocol=own["one_sided"], n=20_000)),
        (dsr.optimize, by_step | dict(rtol=0.3)),
        (dsr.sweep, trap | dict(n=2000)),
        (dsr.solve, trap),
        (dsr.sample, brownian | dict(waiting_time=stats.gamma(2), cost=lambda r, beta: r * beta)),
    ):
        model |= dict(n=500) if function is dsr.sample else {}
        assert_same_bits(function(**model, client=client), function(**model))


def test_functions_without_a_file_give_the_same_numbers_on_workers(client):
    assert_same_on(client)


@needs_slurm
@pytest.mark.filterwarnings("ignore:No worker is connected")
def test_functions_without_a_file_run_in_batch_jobs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with dsr.cluster("slurm", cores=1, interface="lo", dashboard_port=0) as client:
        assert_same_on(client)


def test_a_step_from_a_file_needs_neither_it_nor_its_modules_on_workers(
    client, command, store, tmp_path, monkeypatch
):
    monkeypatch.setattr(sys, "path", list(sys.path))
    (tmp_path / "my_physics.py").write_text(PROMPT)
    (tmp_path / "own.py").write_text(
        "import my_physics\n"
        "def step(x, rng, dt, x_T, k):\n"
        "    return my_physics.step(x, rng, dt, x_T, k)\n"
    )
    flags = ["--dt", "0.05", "--x-t", "1", "--rate", "1", "--parameters", "k=0.5,1", "-n", "500"]
    where = "--client", client.scheduler.address, "--store", store
    status, _, err = command("sweep", "--process", tmp_path / "own.py", *flags, *where)
    assert status == 0, err
    assert str(tmp_path) not in str(client.run(lambda: sys.path))
    expected = dsr.sweep(process=at_a_prompt()["step"], **TRAP, rate=1, n=500)
    assert_same_bits(dsr.load(store).drop_vars("model_id"), expected.drop_vars("model_id"))


@pytest.mark.parametrize("function", [dsr.sweep, dsr.optimize])
def test_an_interrupt_stops_workers_within_an_endless_search(client, function):
    def busy():
        return any(client.run(lambda dask_worker: dask_worker.state.executing_count).values())

    model = dict(process=at_a_prompt()["endless"], max_steps=10**18)
    model |= dict(p_r=0.1) if function is dsr.sweep else {}
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Thread(
        target=lambda: wait_until(busy) and _thread.interrupt_main(), daemon=True
    ).start()
    try:
        with pytest.raises(KeyboardInterrupt):
            function(**model, client=client)
    finally:
        signal.signal(signal.SIGINT, previous)
    wait_until(lambda: not busy(), 60)
