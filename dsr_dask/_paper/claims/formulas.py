"""Test the paper's formulas and its transition table, as printed, against the exact solver."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import dsr_dask as dsr
from dsr_dask import closed_form
from dsr_dask._paper import as_printed
from dsr_dask._paper.claims.verdicts import Claim, close, exactly, listing
from dsr_dask._paper.data import Runs


def _over(dim: str, values: Any, results: Any) -> xr.DataArray:
    return xr.DataArray(results, {dim: list(values)})


def _gives(printed: Any, exact: Any) -> str:
    return f"it gives {float(printed):.6g}, and the exact value is {float(exact):.6g}"


def formulas(runs: Runs) -> Iterator[Claim]:
    """Test the formulas of Appendices A and B for N_r = 1."""
    biases, betas = [0.3, 0.5, 0.7], [0, 1, 2]
    exact = exactly(p_r=0.1, N_r=1, x_T=5, p=biases)
    formula = _over("p", biases, closed_form.mfpt(p_r=0.1, x_T=5, p=biases))
    computed = "At p_r = 0.1, x_T = 5 " + _gives(formula.sel(p=0.5), exact["mfpt"].sel(p=0.5))
    yield Claim.of("mfpt_formula", close(formula, exact["mfpt"]), computed)
    printed = _over("p", biases, as_printed.variance(0.1, 5, biases))
    variance = exact["fpt_std"] ** 2
    computed = "At p_r = 0.1, x_T = 5 " + _gives(printed.sel(p=0.5), variance.sel(p=0.5))
    yield Claim.of("variance_formula", close(printed, variance), computed)
    cost = exactly(p_r=0.5, N_r=1, x_T=5)["cost_mean"]
    printed = _over("beta", betas, as_printed.cost_mean(0.5, 5, 0.5, betas))
    computed = "At p_r = 0.5, x_T = 5, β = 1 " + _gives(printed.sel(beta=1), cost.sel(beta=1))
    yield Claim.of("cost_formula", close(printed, cost), computed)
    corrected = _over("beta", betas, closed_form.cost_mean(p_r=0.5, x_T=5, beta=betas))
    computed = (
        f"At p_r = 0.5, x_T = 5, β = 1 the cost is {cost.sel(beta=1):.6g}. Summed in full, the "
        f"printed formula gives {printed.sel(beta=1):.6g}; pricing the site after the jump, it "
        f"gives {corrected.sel(beta=1):.6g}."
    )
    if close(corrected, cost).all():
        computed = f"The cause is an error in the formula. {computed}"
    yield Claim.of("mismatch_is_numerical", ~close(corrected, cost), computed)
    mass = dsr.stationary(p_r=0.5, N_r=1, p=biases, x_max=4, progress=False)["probability"]
    mass = mass.squeeze(drop=True)
    printed = mass.copy(
        data=as_printed.stationary(0.5, mass["x"].values, np.array(biases)[:, None])
    )
    computed = "At p = 0.7, x = −1 " + _gives(printed.sel(p=0.7, x=-1), mass.sel(p=0.7, x=-1))
    yield Claim.of("stationary_formula", close(printed, mass).all("x"), computed)


def protocols(runs: Runs) -> Iterator[Claim]:
    """Test the printed transition table, and the claim that two protocols agree at N_r = 1."""
    rules = ["dynamic", as_printed.transition_table]
    both = exactly(p_r=0.2, N_r=range(1, 5), x_T=5, protocol=rules)["mfpt"]
    table, methods = both.sel(protocol="transition_table"), both.sel(protocol="dynamic")
    computed = (
        f"At N_r = 1, p_r = 0.2, x_T = 5 the table gives MFPT = {table[0]:.1f}, "
        f"and the dynamics give {methods[0]:.1f}"
    )
    yield Claim.of("transition_table", close(table, methods), computed)
    pair = exactly(p_r=0.2, N_r=1, x_T=5, protocol=["dynamic", "window"])
    window, dynamic = (pair.sel(protocol=name) for name in ("window", "dynamic"))
    same = close(window["cost_mean"], dynamic["cost_mean"]) & close(window["mfpt"], dynamic["mfpt"])
    computed = listing("window / dynamic cost", window["cost_mean"] / dynamic["cost_mean"])
    yield Claim.of("window_equals_dynamic", same, computed)
