"""A function is known by all that it uses, and a store by its functions."""

import types

import pytest

import dsr_dask as dsr
from dsr_dask._model.functions import UserFunction
from tests.helpers import assert_same_bits, run_python

SOURCE = """
import collections, math, types
import numba, numpy as np
config = types.ModuleType("config")
config.k, config.unused = 1, 7
TABLE, UNUSED = np.array([0.25, 0.5]), 8
PAIR = collections.namedtuple("Pair", "a b")(0, 2)

@numba.njit
def bias(scale=1.0):
    return scale * TABLE[1]

def make(length):
    def step(x, rng, x_T, tilt=0.0):
        up = [rng.random() < bias() + tilt for _ in range(config.k)]
        x[0] += length if up[0] else -length
        return math.fabs(x[0] - PAIR.a) >= x_T
    return step

step = make(1)
"""


def step_of(source):
    exec(source, space := {})
    return space["step"]


def digest(step):
    return UserFunction.checked("step", step, ("x", "rng")).digest


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 1, 7", "= 2, 7"),
        ("0.25, 0.5", "0.25, 0.6"),
        ("(0, 2)", "(1, 2)"),
        ('"a b"', '"b a"'),
        ("scale=1.0", "scale=0.5"),
        ("scale * ", "scale + "),
        ("@numba.njit", "@numba.njit(error_model='numpy')"),
        ("make(1)", "make(2)"),
        ("tilt=0.0", "tilt=0.1"),
        ("math.fabs", "math.exp"),
        ("random() <", "random() >"),
        ("x_T, tilt=0.0", "tilt, x_T=0.0"),
    ],
)
def test_a_change_that_matters_changes_the_digest(old, new):
    assert digest(step_of(SOURCE.replace(old, new))) != digest(step_of(SOURCE))


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("def make", "\n\n# A comment.\ndef make"),
        ("        up =", '        """A docstring."""\n        up ='),
        ("= 1, 7", "= 1, 9"),
        ("), 8", "), 9"),
        ("import collections, math, types", "import collections, types; math = __import__('math')"),
    ],
)
def test_other_changes_do_not(old, new):
    assert digest(step_of(SOURCE.replace(old, new))) == digest(step_of(SOURCE))


def test_the_digest_is_the_same_in_a_new_process():
    code = f"""{SOURCE}
from dsr_dask._model.functions import UserFunction
print(UserFunction.checked("step", step, ("x", "rng")).digest)
"""
    assert run_python(code).strip() == digest(step_of(SOURCE))


def test_a_function_keeps_the_values_of_the_call_and_is_compiled_anew_for_others():
    config = types.ModuleType("config")

    def step(x, rng):
        x[0] += config.speed
        return x[0] >= 6

    config.speed = 1
    before = UserFunction.checked("step", step, ("x", "rng"))
    assert dsr.sample(process=step, p_r=0, n=1).fpt.item() == 6
    config.speed = 2
    assert dsr.sample(process=step, p_r=0, n=1).fpt.item() == 3
    before.function(x := [0], None)
    assert x == [1]


def test_a_store_resumes_grows_and_merges_with_the_same_functions_only(tmp_path):
    def sweep(tilt, source=SOURCE, n=3000, **more):
        process = dsr.Process(step_of(source), name="tilted")
        return dsr.sweep(process=process, p_r=0.1, x_T=3, parameters={"tilt": tilt}, n=n, **more)

    first, second, other, merged = (tmp_path / f"{name}.zarr" for name in "abcd")
    sweep([0], n=1500, store=first)
    assert_same_bits(sweep([0, 0.1], store=first), sweep([0, 0.1]))
    sweep([0.1, 0.2], store=second, seed=1)
    dsr.merge([first, second], store=merged)
    assert dsr.load(merged).n.values.ravel().tolist() == [3000, 6000, 3000]

    changed = SOURCE.replace("make(1)", "make(2)")
    with pytest.raises(dsr.StoreError, match=r"step 'tilted' has changed.*another path.*overwrite"):
        sweep([0], changed, store=first)
    sweep([0.3], changed, store=other, seed=2)
    with pytest.raises(dsr.StoreError, match="step 'tilted' has changed"):
        dsr.merge([first, other])
