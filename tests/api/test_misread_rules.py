"""Warnings for rules that a continuous model reads otherwise than one may expect.

Any such warning that a test does not expect is an error.
"""

import matplotlib.pyplot as plt
import pytest

import dsr_dask as dsr

pytestmark = pytest.mark.filterwarnings(
    "error:On the continuous clock", "error:With continuous jumps"
)
CLOCK = dict(clock="continuous", N_r=1, x_T=3)
JUMPS = dict(jumps="gaussian", N_r=2, x_T=1, p_r=0.3)


def tenth(memory, jump, x, N_r):
    return memory, 0.1


def left(memory, jump, x, N_r):
    return memory, x < 0


def test_a_probability_on_the_clock_warns_and_the_way_out_gives_the_rate():
    def mended(memory, jump, x, N_r):
        return memory, 0.1 * (1 + 10) / (1 + 0.1 * 10)

    for rule, rate, mfpt in ((tenth, 0.1, 27.8), (mended, 1, 51.0)):
        with pytest.warns(dsr.DsrWarning, match=r"return w \* \(1 \+ rate\) / \(1 \+ w \* rate\)"):
            found = dsr.solve(**CLOCK, protocol=rule, rate=10).mfpt.item()
        assert found == pytest.approx(dsr.solve(**CLOCK, rate=rate).mfpt.item())
        assert found == pytest.approx(mfpt, abs=0.05)


@pytest.mark.parametrize(
    ("function", "keywords"),
    [
        (dsr.sweep, dict(rate=10, n=100, x_T=1)),
        (dsr.sample, dict(rate=10, n=10, x_T=1)),
        (dsr.optimize, dict(method="exact", x_T=1)),
        (dsr.stationary, dict(rate=10)),
        (dsr.plot.trajectory, dict(rate=10, x_T=1)),
    ],
)
def test_every_function_warns_once_of_the_clock(function, keywords):
    with pytest.warns(dsr.DsrWarning) as caught:
        function(clock="continuous", N_r=1, protocol=tenth, **keywords)
    plt.close("all")
    assert sum("multiplies p_r" in str(one.message) for one in caught) == 1


@pytest.mark.parametrize(
    "keywords",
    [
        dict(protocol=lambda m, j, x, N: (m, j < 0), rate=1),
        dict(protocol=lambda m, j, x, N: (m, float(j < 0)), rate=1),
        dict(protocol=["dynamic", "window", "periodic", "sharp"], rate=1),
        dict(protocol=tenth, rate=0, lower=-2),
        dict(protocol=tenth, p_r=0.5, clock="discrete"),
    ],
)
def test_no_false_alarm_of_the_clock(keywords):
    assert (dsr.solve(**CLOCK | keywords).status == "ok").all()


@pytest.mark.parametrize(
    "rule",
    [
        left,
        lambda m, j, x, N: (m, abs(x) > 0.5),
        lambda m, j, x, N: (m, abs(x) > N),
        lambda m, j, x, N: (m, x * x >= 4.1),
        lambda m, j, x, N: (m, x <= -1 or 0.1 < x < 0.3),
        lambda m, j, x, N: (m, j < 0 or x < -300),
        lambda m, j, x, N: (min(m + 1, 5), m == 5 and abs(x) > 0.5),
        lambda m, j, x, N: (x < 0, m),
    ],
)
def test_a_threshold_that_the_cut_moves_warns(rule):
    with pytest.warns(dsr.DsrWarning, match=r"cut towards 0.*abs\(x\) >= k"):
        dsr.sample(**JUMPS, protocol=rule, n=1)


@pytest.mark.parametrize("function", [dsr.sweep, dsr.plot.trajectory])
def test_other_functions_warn_of_the_cut(function):
    with pytest.warns(dsr.DsrWarning, match="at x = -0.5 it sees 0"):
        function(**JUMPS, protocol=left)
    plt.close("all")


@pytest.mark.parametrize(
    "rule",
    [
        "window",
        lambda m, j, x, N: (m, j < 0),
        lambda m, j, x, N: (m, abs(x) >= N),
        lambda m, j, x, N: (m, x <= -1 or x * x >= 9),
        lambda m, j, x, N: (m, not x > -2),
        lambda m, j, x, N: (m, int(x) < 0),
        lambda m, j, x, N: (m, [False, True][min(abs(x), 1)]),
    ],
)
def test_no_false_alarm_of_the_cut(rule):
    assert dsr.sample(**JUMPS, protocol=rule, n=1).fpt.item() >= 1
