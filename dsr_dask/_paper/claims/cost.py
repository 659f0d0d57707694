"""Test the paper's claims on the cost of resetting."""

from collections.abc import Iterator

import numpy as np
import xarray as xr

from dsr_dask._paper.claims.verdicts import Claim, close, exactly, listing, rises
from dsr_dask._paper.data import Runs

# At p_r = 1 some times are infinite.
_BELOW_ONE = slice(0, 0.995)


def _cost_at_time(ds: xr.Dataset, time: float) -> xr.DataArray:
    """Interpolate the cost at one MFPT, log-log, on a branch where that is monotonic in p_r."""

    def read_off(mfpt: np.ndarray, cost: np.ndarray) -> float:
        order = np.argsort(mfpt)
        return float(np.exp(np.interp(np.log(time), np.log(mfpt[order]), np.log(cost[order]))))

    return xr.apply_ufunc(
        read_off, ds["mfpt"], ds["cost_mean"], input_core_dims=[["p_r"], ["p_r"]], vectorize=True
    )


def _in_percent(fractions: xr.DataArray) -> xr.DataArray:
    return fractions.copy(
        data=[f"{round(100 * fraction, 4):.3g}%" for fraction in fractions.values]
    )


def costs(runs: Runs) -> Iterator[Claim]:
    """Test the claims on how the mean cost depends on p_r, N_r and x_T, in Fig. 6."""
    ds = runs["main_exact"].sel(p_r=_BELOW_ONE)
    cost, half = ds["cost_mean"], ds["cost_mean"].sel(p_r=0.5, beta=0)
    example = cost.sel(N_r=3, x_T=5, p_r=[0.002, 0.1, 0.9], method="nearest")
    for beta, monotonic in ((0, True), (1, True), (2, False)):
        statement = f"⟨C_{beta}⟩ {'grows with' if monotonic else 'is not monotonic in'} p_r."
        computed = "At N_r = 3, x_T = 5, " + listing("cost", example.sel(beta=beta))
        yield Claim("Fig. 6", statement, rises(cost.sel(beta=beta), "p_r") == monotonic, computed)
    resets = cost.sel(beta=0)
    truth = (rises(-resets, "N_r").all("x_T") & rises(resets, "x_T").all("N_r")).all()
    computed = "At p_r = 0.5, x_T = 5, " + listing("cost", half.sel(x_T=5))
    yield Claim.of("resets_by_N_r_and_x_T", truth, computed)
    rare = exactly(p_r=1e-12, N_r=range(1, 5), x_T=5, beta=[1, 2])["cost_mean"]
    computed = "At p_r = 1e-12, N_r = 1, " + listing("cost", rare.sel(N_r=1))
    yield Claim.of("costs_do_not_vanish", rare > 1, computed)


def cost_rates(runs: Runs) -> Iterator[Claim]:
    """Test the claims on the mean cost per unit of mean time, in Figs. 7 and E1."""
    ds = runs["main_exact"].sel(p_r=_BELOW_ONE)
    rate = ds["cost_mean"] / ds["mfpt"]
    single = rate.sel(N_r=1, beta=0)
    example = single.sel(x_T=5, p_r=[0.002, 0.5, 0.9])
    computed = "At x_T = 5, " + listing("the ratio", example, " is")
    yield Claim.of("reset_rate_is_p_r", close(single, ds["p_r"]).all(), computed)
    change = abs(rate.sel(x_T=8) / rate.sel(x_T=5) - 1).max("p_r")
    computed = listing("From x_T = 5 to 8 it changes by up to", _in_percent(change.sel(beta=0)), "")
    yield Claim.of("reset_rate_ignores_x_T", change.sel(beta=0) < 1e-9, computed)
    change = change.sel(beta=[0, 0.5, 1, 1.5]).max("N_r")
    computed = listing("The two differ by up to", _in_percent(change), "")
    yield Claim.of("cost_rates_collapse", change < 0.1, computed)
    long_runs = runs["long_runs_exact"].sel(N_r=[5, 6, 7], x_T=5)
    for where, rates, falling in (
        ("Fig. 7", rate.sel(x_T=5), 1.5),
        ("Fig. E1", long_runs["cost_mean"] / long_runs["mfpt"], 1),
    ):
        low = rates.sel(beta=slice(0, falling))
        computed = "At p_r = 0.5, β = 1, " + listing("ratio", rates.sel(p_r=0.5, beta=1))
        statement = f"For β ≤ {falling}, cost / MFPT falls with N_r."
        yield Claim(where, statement, rises(-low, "N_r").all("p_r"), computed)
        excess = rates.sel(beta=2).max("N_r") / rates.sel(beta=2).min("N_r") - 1
        computed = (
            f"Across N_r it varies by up to {excess.max():.0%}, at p_r = {excess.idxmax():.2g}"
        )
        statement = "For β = 2, cost / MFPT is insensitive to N_r (within 25%)."
        yield Claim(where, statement, excess < 0.25, computed)
    steep = rate.sel(x_T=5, beta=2.5, p_r=[0.002, 0.0436, 0.3, 0.5, 0.9], method="nearest")
    computed = "At p_r = 0.5, " + listing("ratio", steep.sel(p_r=0.5))
    yield Claim.of("steep_cost_rate_grows", rises(steep, "N_r"), computed)


def costs_at_equal_time(runs: Runs) -> Iterator[Claim]:
    """Test the claims that compare the thresholds' costs at the same MFPT, in Fig. 8."""
    ds = runs["main_exact"].sel(p_r=_BELOW_ONE)
    slow = exactly(p_r=np.geomspace(1e-9, 1e-4, 30), N_r=range(1, 5), x_T=5, beta=ds["beta"].values)
    priced = _cost_at_time(slow, 1e4)
    excess = priced.max("N_r") / priced.min("N_r") - 1
    computed = "At MFPT = 10⁴, " + listing("the costs differ by", _in_percent(excess), "")
    yield Claim.of("tradeoff_ignores_N_r", excess < 0.01, computed)
    fast = ds.sel(x_T=5).where(ds["p_r"] > ds["mfpt"].sel(x_T=5).idxmin("p_r"))
    priced = _cost_at_time(fast.fillna(1), 150)
    for side, betas, sign in (("<", [0, 0.5, 1, 1.5], -1), (">", [2.5], 1)):
        trend = "less" if sign < 0 else "more"
        statement = f"For β {side} 2, a given MFPT at large p_r costs {trend} with a larger N_r."
        computed = f"At MFPT = 150, β = {betas[-1]}, " + listing("cost", priced.sel(beta=betas[-1]))
        yield Claim("Fig. 8", statement, rises(sign * priced.sel(beta=betas), "N_r"), computed)
