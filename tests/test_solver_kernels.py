"""The solver's compiled code gives the bits of its Python."""

import math

import numba
import numpy as np
import pytest

import dsr_dask as dsr
from dsr_dask._compile import jit, simd_rows
from dsr_dask._exact.line import logarithmic_reduction


class NeverCalled(set):
    def __contains__(self, _):
        return False


@pytest.mark.parametrize(
    "cell",
    [
        {"N_r": 2, "p_r": 0.03, "x_T": [-2, 3]},
        {"N_r": 4, "p_r": 0.6, "x_T": 2, "p": 0.9, "cost": "exponential", "beta": 0.1},
        {"N_r": 2, "p_r": 0.2, "x_T": 2, "protocol": "periodic", "x_0": -3, "return_time": 0.5},
    ],
)
def test_python_with_every_doubling_gives_the_compiled_bits(cell, monkeypatch):
    monkeypatch.setattr(jit, "_PATIENCE_SECONDS", 0)
    compiled = dsr.solve(**cell, progress=False)
    monkeypatch.setattr(jit, "_PATIENCE_SECONDS", math.inf)
    monkeypatch.setattr(jit, "_called", NeverCalled())
    monkeypatch.setattr(logarithmic_reduction, "_NEGLIGIBLE", 0)
    assert (compiled.status == "ok").all()
    assert dsr.solve(**cell, progress=False).equals(compiled)


def test_only_a_short_first_job_is_left_to_python():
    short, long = (jit.lean_kernel(lambda x: x + 1) for _ in range(2))
    assert jit.sparing(short, 0.01)(3) == 4 and not short.signatures
    assert jit.sparing(short, 0.01) is short
    assert jit.sparing(long, 10) is long


def test_a_span_adds_up_in_numpys_order():
    compiled = numba.njit(lambda values, count: simd_rows.total(values, (1,), count))
    values = np.random.default_rng(0).lognormal(0, 3, 500)
    for count in range(499):
        assert compiled(values, count) == values[1 : 1 + count].sum()
