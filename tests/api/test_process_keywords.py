"""The keywords of the processes are shown, and a misplaced one is refused with its cause."""

import inspect
import math

import pytest

import dsr_dask as dsr
from dsr_dask import plot
from dsr_dask._api.any_model import AnyModel
from dsr_dask._model.parameters import Model, rows
from dsr_dask._model.process_parameters import PROCESS_PARAMETERS
from tests.own_steps import langevin, walk

BROWNIAN = dict(process="brownian", diffusion=1, x_T=1, rate=1)
WALK = dict(process=walk, x_T=1, p_r=0.1)
LANGEVIN = dict(process=langevin, dt=0.1, x_T=1, rate=1, parameters={"k": 1})


@pytest.mark.parametrize("function", [dsr.sweep, dsr.sample, dsr.solve])
def test_the_signature_has_every_keyword(function):
    assert PROCESS_PARAMETERS.keys() <= inspect.signature(function).parameters.keys()


def test_the_help_and_the_type_hints_have_every_keyword():
    assert AnyModel.__annotations__.keys() == rows(Model).keys() | PROCESS_PARAMETERS.keys()
    assert all(f"    {name}\n" in dsr.sweep.__doc__ for name in PROCESS_PARAMETERS)


def test_a_call_for_the_walker_may_spell_out_the_defaults():
    call = inspect.signature(dsr.solve).bind(p_r=0.2, x_T=5)
    call.apply_defaults()
    added = {k: v for k, v in call.arguments.items() if k not in rows(Model)}
    assert dsr.solve(p_r=0.2, x_T=5, **added).mfpt.item() == pytest.approx(155)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        (BROWNIAN | dict(rate=None), "give one of rate, period, waiting_time"),
        (BROWNIAN | dict(period=1), "not rate and period"),
        (BROWNIAN | dict(rate=None, p_r=0.1), "p_r .* time is continuous"),
        (BROWNIAN | dict(diffusion=None), "needs .* diffusion"),
        (BROWNIAN | dict(x_T=None), "needs .* x_T"),
        (BROWNIAN | dict(D=1), "keyword diffusion"),
        (BROWNIAN | dict(dt=0.1), "needs no time step"),
        (BROWNIAN | dict(persistence=0.1), "persistence .* belongs to the walker"),
        (BROWNIAN | dict(rate=-1), "rate must be"),
        (BROWNIAN | dict(drift=math.nan), "drift must be"),
        (WALK | dict(dt=0.1), "'walk', which has no argument dt"),
        (WALK | dict(p_r=None, rate=1), "rate .* no argument dt"),
        (WALK | dict(process="step"), "the step's function"),
        (LANGEVIN | dict(dt=None), "needs .* dt"),
        (LANGEVIN | dict(k=1), "go in parameters"),
        (LANGEVIN | dict(drift=1), "parameters={'drift'"),
        (LANGEVIN | dict(parameters={"k": 1, "seed": 1}), "'seed', a name that the result uses"),
        (dict(p_r=0.1, x_T=1, diffusion=1), 'give "brownian" as process'),
        (dict(period=1, x_T=1), "period needs a process"),
    ],
)
def test_a_mistake_is_named(keywords, words):
    with pytest.raises((TypeError, ValueError), match=words):
        dsr.sweep(**keywords)


@pytest.mark.parametrize("function", [dsr.first_passage, dsr.stationary, plot.trajectory])
def test_what_is_for_the_walker_points_elsewhere(function):
    with pytest.raises(TypeError, match=r"takes no process.*sample"):
        function(**BROWNIAN)
