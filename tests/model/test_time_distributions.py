"""SciPy's distributions of times, in each of its styles."""

import numpy as np
import pytest
from scipy import stats

from dsr_dask._model.distributions import TimeDistribution

TWO_TIMES = stats.rv_discrete(values=([0.5, 1.5], [0.3, 0.7]))
# With the probability of more than 1.2, and whether it is discrete.
CASES = [
    (stats.expon, np.exp(-1.2), False),
    (stats.pareto(2), 1.2**-2, False),
    (stats.geom(0.25, loc=-0.5), 0.75, True),
    (TWO_TIMES, 0.7, True),
]
if hasattr(stats, "Binomial"):
    CASES += [(stats.Uniform(a=0, b=2), 0.4, False), (stats.Binomial(n=2, p=0.5), 0.25, True)]


def label(given):
    return TimeDistribution.checked("waiting_time", given).label


@pytest.mark.parametrize(("given", "beyond", "is_discrete"), CASES)
def test_every_style_has_the_same_methods(given, beyond, is_discrete):
    times = TimeDistribution.checked("waiting_time", given)
    assert (times.sf(1.2), times.cdf(1.2)) == pytest.approx((beyond, 1 - beyond))
    assert times.ppf(0.4) == pytest.approx(times.isf(0.6))
    assert times.is_discrete == is_discrete
    drawn = times.draw(20_000, np.random.default_rng(0))
    assert (drawn > 1.2).mean() == pytest.approx(beyond, abs=0.015)
    assert times.support[0] <= drawn.min() < drawn.max() <= times.support[1]


def test_a_label_names_the_distribution_however_it_was_written():
    assert (
        label(stats.gamma(2, 0, 3)) == label(stats.gamma(a=2.0, scale=3)) == "gamma(2.0, scale=3.0)"
    )
    assert label(TWO_TIMES) != label(stats.rv_discrete(values=([0.5, 1.5], [0.3001, 0.6999])))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (3.0, "must be a SciPy distribution"),
        (stats.gamma, "needs its parameters"),
        (stats.gamma(-1), "does not allow"),
        (stats.gamma([1, 2]), "arrays"),
        (stats.norm(5), "negative"),
        (stats.randint(0, 1), "always 0"),
    ],
)
def test_refusals(given, cause):
    with pytest.raises((TypeError, ValueError), match=f"waiting_time .*{cause}"):
        label(given)
