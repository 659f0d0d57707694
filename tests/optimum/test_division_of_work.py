"""How a search's work is done, and by whom, changes none of its numbers."""

import threading

import dask
import pytest

import dsr_dask as dsr
from dsr_dask._execution.threads import Threads
from dsr_dask._optimum.reweighting import job, on_worker, search
from dsr_dask._simulation.single_steps import strides
from tests.helpers import assert_same_bits, not_ok_expected


@not_ok_expected
def test_strides_equal_single_steps(monkeypatch):
    model = dict(protocol=["dynamic", "window", "sharp"], N_r=3, x_T=[-3, 0], x_0=[0, 2], p=0.52)
    call = dict(**model, return_time=0.5, rtol=0.3, max_steps=300_000)
    in_strides = dsr.optimize(**call)
    assert (in_strides.steps > 0).sum() == 9
    monkeypatch.setattr(strides, "strides_of", lambda _: None)
    assert_same_bits(dsr.optimize(**call), in_strides)


@pytest.fixture
def shared_rounds(monkeypatch):
    """Runs a call with rounds of many batches, whole and then shared by several threads."""
    monkeypatch.setattr(search, "_LEAST_BATCH", 2**12)
    shared = []
    monkeypatch.setattr(
        job, "sample_only", lambda *args: shared.append(args) or on_worker.sample_only(*args)
    )

    def both(**call):
        whole = dsr.optimize(**call)
        monkeypatch.setattr(Threads, "task_seconds", 3e-4)
        with dask.config.set(num_workers=3):
            assert_same_bits(dsr.optimize(**call), whole)
        assert len(shared) > 5
        return whole

    return both


def test_the_driver_fits_nothing(shared_rounds, monkeypatch):
    fitted_on, curve = set(), search.Curve
    monkeypatch.setattr(
        search, "Curve", lambda *args: fitted_on.add(threading.current_thread()) or curve(*args)
    )
    assert (shared_rounds(N_r=[1, 3], x_T=2, rtol=0.05).status == "ok").all()
    assert fitted_on and threading.current_thread() not in fitted_on


@not_ok_expected
def test_an_overrun_keeps_the_batches_before_it(shared_rounds, monkeypatch):
    sample = on_worker.Problem.sample

    def with_an_endless_excursion(problem, this, batch, max_steps):
        return sample(problem, this, batch, 0 if (this.number, batch) == (9, 7) else max_steps)

    monkeypatch.setattr(on_worker.Problem, "sample", with_an_endless_excursion)
    best = shared_rounds(N_r=2, x_T=4)
    assert best.status == "partial" and best.sizes["round"] == 9
    assert best.steps > best.round_steps.sum()


@not_ok_expected
def test_a_failure_keeps_the_rounds_before_it(monkeypatch, store):
    call, sample = dict(N_r=2, x_T=3, rtol=0.05), on_worker.Problem.sample
    with monkeypatch.context() as patch:
        patch.setattr(
            on_worker.Problem, "sample", lambda *args: 1 / (args[1].number - 4) and sample(*args)
        )
        failed = dsr.optimize(**call, store=store)
    assert failed.status == "failed" and failed.sizes["round"] == 4
    assert_same_bits(dsr.optimize(**call, store=store), dsr.optimize(**call))
