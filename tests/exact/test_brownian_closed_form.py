"""The closed form for Brownian motion, against the references and arbitrary precision."""

import json
import math

import mpmath
import pytest

from dsr_dask.closed_form import brownian_mfpt
from tests.helpers import ROOT
from tests.own_functions import model_id

REFERENCE = json.loads((ROOT / "tests/data/reference_processes.json").read_text())
KEYWORDS = {"process", "diffusion", "rate", "x_T", "drift", "d", "radius"}
CASES = [
    case
    for case in REFERENCE["brownian"] + REFERENCE["optima"]
    if case["model"].keys() <= KEYWORDS and case["model"]["process"] == "brownian"
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: model_id(case["model"]))
def test_the_references(case):
    model = {"rate": case.get("rate_opt")} | case["model"]
    del model["process"]
    found = brownian_mfpt(D=model.pop("diffusion"), **model)
    assert found == pytest.approx(case["mfpt"], 1e-8)


@pytest.mark.parametrize("d", [1, 2, 3, 4, 7, 200])
@pytest.mark.parametrize("rate", [1e-40, 1e-3, 1, 1e4])
def test_any_dimension_against_bessel_functions(d, rate):
    with mpmath.workdps(60):
        order, decay = mpmath.mpf(d) / 2 - 1, mpmath.sqrt(rate)
        inner, outer = (z**-order * mpmath.besselk(order, z) for z in (20 * decay, 21 * decay))
        expected = float((inner / outer - 1) / rate)
    found = brownian_mfpt(rate=rate, x_T=-21, D=1, d=d, radius=20)
    assert found == pytest.approx(expected, 1e-10)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        (dict(rate=0, drift=4), 0.5),
        (dict(rate=1e-30, drift=4), 0.5),
        (dict(rate=0, drift=-4, x_T=-3, radius=1), 0.5),
        (dict(rate=0, drift=-4), math.inf),
        (dict(rate=0), math.inf),
        (dict(rate=0, d=2, radius=1), math.inf),
        (dict(rate=0, d=3, radius=2), 0),
        (dict(rate=1, D=0, drift=2), math.e - 1),
        (dict(rate=1, D=0, drift=-2), math.inf),
        (dict(rate=1e-18, D=1, x_T=1e9), 1e18 * (math.e - 1)),
        (dict(rate=1e100, D=1e100, x_T=800), math.exp(800 - 100 * math.log(10))),
        (dict(rate=1, D=1, x_T=800), math.nan),
    ],
)
def test_limits(model, expected):
    assert brownian_mfpt(**{"x_T": 2} | model) == pytest.approx(expected, 1e-12, nan_ok=True)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (dict(d=2), "radius must be above 0"),
        (dict(d=2, radius=0.5, drift=1), "drift with d > 1"),
        (dict(d=1.5), "d must be"),
        (dict(radius=-1), "radius must be"),
        (dict(drift=math.nan), "drift must be"),
        (dict(x_T=math.inf), "x_T must be"),
    ],
)
def test_refusals(model, cause):
    with pytest.raises(ValueError, match=cause):
        brownian_mfpt(**dict(rate=1, x_T=1) | model)
