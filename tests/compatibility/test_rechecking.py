"""A repeated call must not return what an earlier release stored wrongly."""

import pytest

import dsr_dask as dsr
from tests.helpers import assert_same_bits, contents

pytestmark = pytest.mark.filterwarnings("ignore::dsr_dask.DsrWarning")

STEEP = dict(p_r=0.3, N_r=1, x_T=2, clock="continuous", cost=lambda d, b: d + max(d - 50, 0) ** b)


@pytest.fixture
def as_released(monkeypatch):
    """Makes one call without the bounds on what is left out, and leaves its cells unchecked."""

    def call(function, **arguments):
        with monkeypatch.context() as patch:
            patch.setattr("dsr_dask._api.session.recheck", lambda *_: False)
            patch.setattr("dsr_dask._exact.markov.truncation.far_cost", lambda _, dropped, *__: 0)
            patch.setattr("dsr_dask._jobs.planning.allow_for_unseen_tails", lambda *_: None)
            return function(**arguments)

    return call


def test_a_wrong_exact_value_is_corrected_in_the_store(as_released, store):
    call = STEEP | dict(beta=20, store=store)
    assert as_released(dsr.solve, **call).cost_mean.item() == pytest.approx(26 / 7)
    for ds in (dsr.solve(**call), dsr.load(store)):
        assert ds.cost_mean.item() == pytest.approx(5.86898517)


def test_a_store_that_was_right_stays_as_it_is(as_released, store):
    call = STEEP | dict(beta=1, store=store)
    old, before = as_released(dsr.solve, **call), contents(store)
    assert_same_bits(dsr.solve(**call), old)
    assert contents(store) == before


def test_a_stored_sweep_gets_its_mark_and_keeps_its_numbers(as_released, store):
    call = dict(jumps="gaussian", p_r=1e-7, N_r=1, x_T=1, x_0=2, p=0.2, beta=0, store=store)
    old, new = as_released(dsr.sweep, **call), dsr.sweep(**call)
    assert new.mfpt_doubtful.item() and not old.mfpt_doubtful.item()
    assert_same_bits(new.mfpt, old.mfpt)
