"""Quantiles, the choice of t_max, and the dropping of the far tail."""

import numpy as np
import pytest
import xarray as xr

import dsr_dask as dsr
from dsr_dask._exact.distributions import line_propagation as engine
from dsr_dask._exact.distributions import quantiles
from tests.helpers import assert_same_bits

CELL = dict(p_r=0.1, N_r=3, x_T=5)


@pytest.mark.parametrize(
    "model",
    [
        CELL,
        dict(p_r=0.01, N_r=1, x_T=2, x_0=-3, reset_time=4),
        dict(p_r=1, N_r=9, x_T=3, protocol="sharp"),
        dict(p_r=0.1, N_r=1, x_T=3, lower=-4, boundary="absorbing"),
    ],
)
def test_the_chosen_t_max_is_the_first_to_leave_a_millionth(model):
    result = dsr.first_passage(**model)
    assert result.survival[-1] <= 1e-6 < result.survival[-2] and result.t_max == result.t[-1]
    np.testing.assert_allclose(
        result.pmf, dsr.first_passage(**model, t_max=result.t_max).pmf, 1e-12
    )
    assert result["quantile"].values.tolist() == [0.5, 0.9, 0.99]
    for share, t in zip(
        result["quantile"].values, result.fpt_quantile.values.astype(int), strict=True
    ):
        assert result.pmf[:t].sum() < share <= result.pmf[: t + 1].sum()


def test_quantiles_of_a_geometric_distribution_at_its_ties_and_in_both_tails():
    shares = [1e-30, 0.5, 0.75, 0.76, 1 - 2**-40]
    result = dsr.first_passage(p_r=0.5, N_r=1, x_T=1, p=1, quantiles=shares)
    assert result.fpt_quantile.values.tolist() == [1, 1, 2, 3, 40] and result.t_max == 40
    assert dsr.first_passage(p_r=0.5, N_r=1, x_T=0).fpt_quantile.values.tolist() == [0, 0, 0]


def test_quantiles_agree_with_a_sample():
    times = dsr.sample(**CELL, n=400_000).fpt.values
    found = dsr.first_passage(**CELL, quantiles=[0.5, 0.99]).fpt_quantile
    np.testing.assert_allclose(found, np.quantile(times, [0.5, 0.99]), 0.01, 1)


def test_a_long_tail_is_followed_only_as_far_as_the_quantiles_need(monkeypatch):
    monkeypatch.setattr(quantiles, "QUICK", 100)
    result = dsr.first_passage(**CELL)
    assert 1e-6 < result.survival[-1] <= 0.01 and result.fpt_quantile.notnull().all()


def test_an_infinite_mean_still_has_a_median():
    result = dsr.first_passage(p_r=0, N_r=1, x_T=1, quantiles=[0.5, 0.75])
    assert result.fpt_quantile.values.tolist() == [1, 9]  # P(T > 9) = 252 / 1024
    with pytest.warns(dsr.DsrWarning, match=r"Only 0.25 of the searches .* NaN at 0.5"):
        result = dsr.first_passage(p_r=0, N_r=1, x_T=1, p=0.2, quantiles=[0.1, 0.5])
    np.testing.assert_equal(result.fpt_quantile.values, [1, np.nan])


def test_with_t_max_there_are_quantiles_only_if_asked():
    assert dict(dsr.first_passage(**CELL, t_max=80).sizes) == {"t": 81}
    with pytest.warns(dsr.DsrWarning, match="larger t_max"):
        result = dsr.first_passage(**CELL, t_max=80, quantiles=[0.5, 0.9])
    assert result.fpt_quantile.isnull().values.tolist() == [False, True]


@pytest.mark.parametrize(
    ("keywords", "cause"),
    [
        (dict(quantiles=99), "0.99 is for 99%"),
        (dict(quantiles=[0.5, 1]), "below 1"),
        (dict(quantiles=[]), "quantiles"),
        (dict(p_r=0.9, x_T=40), "Give t_max"),
    ],
)
def test_what_cannot_be_done_is_refused_at_once(keywords, cause):
    with pytest.raises(ValueError, match=cause):
        dsr.first_passage(**CELL | keywords)


def test_quantiles_are_stored_shown_and_drawn(store, command):
    result = dsr.first_passage(**CELL, store=store)
    xr.testing.assert_equal(dsr.load(store), result)
    median = f"{result.fpt_quantile[0]:.0f}"
    assert f"50% by t = {median}," in command("show", store, "--t", "0:9")[1]
    assert dsr.table(result, "fpt_quantile").loc["0.5", "fpt_quantile"] == median
    assert len(command("export", store)[1].splitlines()) == 1 + result.sizes["t"]
    assert command("plot", store)[0] == 0


@pytest.mark.parametrize(
    "model",
    [
        dict(p_r=0.01, N_r=3, x_T=10),
        dict(p_r=0, N_r=1, x_T=-4),
        dict(p_r=0.05, N_r=2, x_T=4, p=0.6, x_0=-5, reset_time=2),
        dict(p_r=0.02, N_r=1, x_T=4, return_time=1),
        dict(p_r=0.3, N_r=300, x_T=3, p=0.3, protocol="window"),
    ],
)
def test_dropping_the_far_tail_changes_no_bit(model, monkeypatch):
    whole = dsr.first_passage(**model, t_max=1500)
    monkeypatch.setattr(engine, "_UPDATES_BEFORE_DROPPING", 0)
    assert_same_bits(dsr.first_passage(**model, t_max=1500), whole)
    # Far too much is dropped, which the check at the end must find.
    monkeypatch.setattr(engine, "_DROP_AT_ONCE", 1e-3)
    assert_same_bits(dsr.first_passage(**model, t_max=1500), whole)


def test_dropping_keeps_the_lattice_narrow(monkeypatch):
    widths, evolve = [], engine._evolve

    def watched(*arguments):
        t, lowest, highest = evolve(*arguments)
        widths.append(highest - lowest)
        return t, lowest, highest

    monkeypatch.setattr(engine, "_evolve", watched)
    monkeypatch.setattr(engine, "_UPDATES_BEFORE_DROPPING", 0)
    dsr.first_passage(p_r=0.01, N_r=1, x_T=10, t_max=3000)
    assert max(widths) < 900  # Without it, about 2000.
