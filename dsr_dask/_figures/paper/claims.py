"""The claims in the paper's results, each tested on exact values."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

import dsr_dask as dsr
from dsr_dask import closed_form
from dsr_dask._figures.paper import as_printed
from dsr_dask._figures.paper.data import Runs
from dsr_dask._figures.paper.verdicts import Claim, close, listing, rises


def _solve(**grid: Any) -> xr.Dataset:
    return dsr.solve(**grid, progress=False).squeeze(drop=True)


def _over(dim: str, values: Any, results: Any) -> xr.DataArray:
    return xr.DataArray(results, {dim: list(values)})


def _times(runs: Runs) -> Iterator[Claim]:
    law = runs["stationary_exact"]["probability"].squeeze("p_r")
    width = np.sqrt((law * law["x"] ** 2).sum("x"))
    yield Claim(
        "Fig. 2",
        "The stationary law widens as N_r grows.",
        rises(width, "N_r"),
        listing("width", width),
    )
    ds = runs["main_exact"]
    mfpt = ds["mfpt"]
    rare = _solve(p_r=[0, 1e-12, 1e-8, 1e-4], N_r=range(1, 5), x_T=[5, 8], beta=[1, 2])
    diverges = rises(-rare["mfpt"], "p_r") & (rare["status"].sel(p_r=0) == "infinite")
    yield Claim(
        "Fig. 3a",
        "The MFPT diverges as p_r → 0.",
        diverges,
        listing("MFPT", rare["mfpt"].sel(N_r=1, x_T=5)),
    )
    for panel, name, values in (("a", "MFPT", mfpt), ("b", "standard deviation", ds["fpt_std"])):
        best = values.idxmin("p_r")
        statement = f"For N_r < x_T the {name} has a minimum inside 0 < p_r < 1."
        inside = (best > ds["p_r"][0]) & (best < 1)
        yield Claim(
            f"Fig. 3{panel}", statement, inside, "At x_T = 5, " + listing("p_r", best.sel(x_T=5))
        )
    for p_r, trend, sign in ((0.002, "grows", 1), (0.9, "falls", -1)):
        values, side = mfpt.sel(p_r=p_r), "below" if sign > 0 else "above"
        computed = f"At p_r = {p_r}, x_T = 5, " + listing("MFPT", values.sel(x_T=5))
        yield Claim(
            "Fig. 3a",
            f"Well {side} p_r*, the MFPT {trend} with N_r.",
            rises(sign * values, "N_r"),
            computed,
        )
    ratio = mfpt.sel(x_T=8) / mfpt.sel(x_T=5)
    computed = listing("smallest ratio of x_T = 8 to 5", ratio.min("p_r"))
    yield Claim("Fig. 3a", "The MFPT grows with x_T.", rises(mfpt, "x_T").all("p_r"), computed)
    cv = ds["cv"].sel(p_r=0.002)
    yield Claim(
        "Fig. 3c",
        "At small p_r the CV grows with N_r.",
        rises(cv, "N_r"),
        "At p_r = 0.002, x_T = 5, " + listing("CV", cv.sel(x_T=5)),
    )
    cv = ds["cv"].sel(p_r=0.9)
    yield Claim(
        "Fig. 3c",
        "At large p_r the CV is about 1 (within 5%).",
        close(cv, 1, 0.05),
        "At p_r = 0.9, x_T = 5, " + listing("CV", cv.sel(x_T=5)),
    )
    longer = _solve(p_r=[0.1, 1], N_r=[10, 15, 20, 25], x_T=5)["mfpt"]
    yield Claim(
        "Fig. 5",
        "The MFPT grows without bound as N_r → ∞.",
        rises(longer, "N_r"),
        "At p_r = 1, " + listing("MFPT", longer.sel(p_r=1)),
    )


def _optima(runs: Runs) -> Iterator[Claim]:
    best = runs["optimum_exact"]
    p_r, mfpt = best["p_r_opt"], best["mfpt"]
    falls = rises(-p_r.where(p_r < 1), "x_T")
    yield Claim(
        "Fig. 4a",
        "p_r* falls as x_T grows.",
        falls,
        "At N_r = 1, " + listing("p_r*", p_r.sel(N_r=1, x_T=[1, 5, 10])),
    )
    yield Claim(
        "Fig. 4b",
        "The optimal MFPT grows with x_T.",
        rises(mfpt, "x_T"),
        "At N_r = 1, " + listing("MFPT", mfpt.sel(N_r=1, x_T=[1, 5, 10])),
    )
    winner = dsr.best_threshold(best)["best_N_r"]
    yield Claim(
        "Figs. 4b, 8",
        "N_r = 1 has the lowest optimal MFPT.",
        winner == 1,
        listing("best N_r of 1 to 8", winner),
    )
    beyond = p_r.where(p_r["N_r"] == p_r["x_T"] + 1).max("N_r").dropna("x_T")
    yield Claim(
        "Fig. 5",
        "For N_r > x_T the optimum is p_r = 1 (tested at N_r = x_T + 1).",
        beyond == 1,
        listing("p_r*", beyond),
    )
    certain = _solve(p_r=1, N_r=range(1, 18), x_T=[1, 2, 3, 4, 5, 6, 8, 10, 12, 15], beta=0)
    winner = certain["mfpt"].idxmin("N_r")
    yield Claim(
        "Figs. 5, C1",
        "At p_r = 1 the best N_r is x_T + 1.",
        winner == winner["x_T"] + 1,
        listing("best N_r", winner),
    )
    infinite = certain["status"] == "infinite"
    stated = (certain["N_r"] == 1) | ((certain["N_r"] == 2) & (certain["x_T"] > 1))
    computed = listing("infinite targets of 10", infinite.sum("x_T").sel(N_r=[1, 2, 3, 4]))
    yield Claim(
        "Fig. C1",
        "At p_r = 1 the MFPT is infinite just for N_r = 1, and for N_r = 2 with x_T > 1.",
        infinite == stated,
        computed,
    )
    mfpt = runs["window_exact"]["mfpt"].squeeze("x_T", drop=True)
    ratio = mfpt.sel(protocol="window") / mfpt.sel(protocol="dynamic")
    large = ratio.sel(N_r=3, p_r=[0.5, 0.9, 1])
    yield Claim(
        "Fig. D1",
        "For N_r < x_T, dynamic beats window resetting at large p_r.",
        large > 1,
        listing("window / dynamic MFPT", large),
    )
    ratio = ratio.sel(N_r=7)
    computed = f"window / dynamic MFPT is {ratio.min():.3g} to {ratio.max():.3g} at N_r = 7"
    yield Claim(
        "Fig. D1",
        "For N_r > x_T, window beats dynamic resetting at every p_r.",
        ratio < 1,
        computed,
    )


def _cost_at_time(ds: xr.Dataset, time: float) -> xr.DataArray:
    """On a branch of the curves where the MFPT is monotonic in p_r."""

    def read_off(mfpt: np.ndarray, cost: np.ndarray) -> float:
        order = np.argsort(mfpt)
        return float(np.exp(np.interp(np.log(time), np.log(mfpt[order]), np.log(cost[order]))))

    return xr.apply_ufunc(
        read_off, ds["mfpt"], ds["cost_mean"], input_core_dims=[["p_r"], ["p_r"]], vectorize=True
    )  # type: ignore[no-any-return]


def _costs(runs: Runs) -> Iterator[Claim]:
    ds = runs["main_exact"].sel(p_r=slice(0, 0.995))
    cost, half = ds["cost_mean"], ds["cost_mean"].sel(p_r=0.5, beta=0)
    example = cost.sel(N_r=3, x_T=5, p_r=[0.002, 0.1, 0.9], method="nearest")
    for beta, monotonic in ((0, True), (1, True), (2, False)):
        statement = f"⟨C_{beta}⟩ " + (
            "grows with p_r." if monotonic else "is not monotonic in p_r."
        )
        computed = "At N_r = 3, x_T = 5, " + listing("cost", example.sel(beta=beta))
        yield Claim("Fig. 6", statement, rises(cost.sel(beta=beta), "p_r") == monotonic, computed)
    resets = cost.sel(beta=0)
    truth = (rises(-resets, "N_r").all("x_T") & rises(resets, "x_T").all("N_r")).all()
    yield Claim(
        "Fig. 6a",
        "⟨C_0⟩ falls with N_r and grows with x_T.",
        truth,
        "At p_r = 0.5, x_T = 5, " + listing("cost", half.sel(x_T=5)),
    )
    rare = _solve(p_r=1e-12, N_r=range(1, 5), x_T=5, beta=[1, 2])["cost_mean"]
    yield Claim(
        "Fig. 6b, c",
        "⟨C_1⟩ and ⟨C_2⟩ do not vanish as p_r → 0.",
        rare > 1,
        "At p_r = 1e-12, N_r = 1, " + listing("cost", rare.sel(N_r=1)),
    )

    rate = cost / ds["mfpt"]
    single = rate.sel(N_r=1, beta=0)
    yield Claim(
        "Fig. 7a",
        "⟨C_0⟩ / MFPT = p_r at N_r = 1.",
        close(single, ds["p_r"]).all(),
        f"largest relative difference {abs(single / ds['p_r'] - 1).max():.1g}",
    )
    change = abs(rate.sel(x_T=8) / rate.sel(x_T=5) - 1).max("p_r")
    yield Claim(
        "Fig. 7a",
        "⟨C_0⟩ / MFPT does not depend on x_T.",
        change.sel(beta=0) < 1e-9,
        listing("largest relative change from x_T = 5 to 8", change.sel(beta=0).round(9)),
    )
    change = change.sel(beta=[0, 0.5, 1, 1.5]).max("N_r")
    yield Claim(
        "Fig. 7a-d",
        "For β ≤ 1.5, cost / MFPT collapses for the two targets (within 10%).",
        change < 0.1,
        listing("largest relative change", change),
    )
    long_runs = runs["long_runs_exact"].sel(N_r=[5, 6, 7], x_T=5)
    for where, rates, falling in (
        ("Fig. 7", rate.sel(x_T=5), 1.5),
        ("Fig. E1", long_runs["cost_mean"] / long_runs["mfpt"], 1),
    ):
        low = rates.sel(beta=slice(0, falling))
        computed = "At p_r = 0.5, β = 1, " + listing("ratio", rates.sel(p_r=0.5, beta=1))
        yield Claim(
            where,
            f"For β ≤ {falling}, cost / MFPT falls with N_r.",
            rises(-low, "N_r").all("p_r"),
            computed,
        )
        spread = rates.sel(beta=2).max("N_r") / rates.sel(beta=2).min("N_r") - 1
        computed = f"largest spread {spread.max():.0%}; exactly, the ratio is 1 − x_T² / MFPT"
        yield Claim(
            where,
            "For β = 2, cost / MFPT is insensitive to N_r (within 25%).",
            spread < 0.25,
            computed,
        )
    steep = rate.sel(x_T=5, beta=2.5, p_r=[0.002, 0.0436, 0.3, 0.5, 0.9], method="nearest")
    yield Claim(
        "Fig. 7f",
        "For β = 2.5, cost / MFPT grows with N_r.",
        rises(steep, "N_r"),
        "At p_r = 0.5, " + listing("ratio", steep.sel(p_r=0.5)),
    )

    slow = _solve(p_r=np.geomspace(1e-9, 1e-4, 30), N_r=range(1, 5), x_T=5, beta=ds["beta"].values)
    spread = (lambda costs: costs.max("N_r") / costs.min("N_r") - 1)(_cost_at_time(slow, 1e4))
    yield Claim(
        "Fig. 8",
        "As p_r → 0, time against cost does not depend on N_r (within 1%).",
        spread < 0.01,
        "At MFPT = 10⁴, " + listing("spread in cost", spread),
    )
    fast = ds.sel(x_T=5).where(ds["p_r"] > ds["mfpt"].sel(x_T=5).idxmin("p_r"))
    costs = _cost_at_time(fast.fillna(1), 150)
    for side, betas, sign in (("<", [0, 0.5, 1, 1.5], -1), (">", [2.5], 1)):
        statement = f"For β {side} 2, a given MFPT at large p_r costs {'less' if sign < 0 else 'more'} with a larger N_r."
        computed = f"At MFPT = 150, β = {betas[-1]}, " + listing("cost", costs.sel(beta=betas[-1]))
        yield Claim("Fig. 8", statement, rises(sign * costs.sel(beta=betas), "N_r"), computed)


def _formulas(runs: Runs) -> Iterator[Claim]:
    biases, betas = [0.3, 0.5, 0.7], [0, 1, 2]
    exact = _solve(p_r=0.1, N_r=1, x_T=5, p=biases)
    formula = _over("p", biases, closed_form.mfpt(p_r=0.1, x_T=5, p=biases))
    yield Claim(
        "App. B",
        "The MFPT formula for N_r = 1.",
        close(formula, exact["mfpt"]),
        "At p_r = 0.1, x_T = 5, " + listing("formula", formula),
    )
    printed, variance = (
        _over("p", biases, as_printed.variance(0.1, 5, biases)),
        exact["fpt_std"] ** 2,
    )
    computed = (
        f"At p_r = 0.1, x_T = 5 it gives {printed.sel(p=0.5):.2f} against {variance.sel(p=0.5):.3f}"
    )
    yield Claim("App. B", "The variance formula for N_r = 1.", close(printed, variance), computed)
    cost = _solve(p_r=0.5, N_r=1, x_T=5)["cost_mean"]
    printed = _over("beta", betas, as_printed.cost_mean(0.5, 5, 0.5, betas))
    computed = f"At p_r = 0.5, x_T = 5, β = 1 it gives {printed.sel(beta=1):.1f} against {cost.sel(beta=1):.1f}"
    yield Claim("App. B", "The mean cost formula for N_r = 1.", close(printed, cost), computed)
    corrected = _over("beta", betas, closed_form.cost_mean(p_r=0.5, x_T=5, beta=betas))
    computed = f"The same sum with the position after the jump is off by {abs(corrected / cost - 1).max():.0e}"
    yield Claim(
        "Fig. B1",
        "The mismatch with simulation comes from evaluating the sum numerically.",
        ~close(corrected, cost),
        computed,
    )
    law = dsr.stationary(p_r=0.5, N_r=1, p=biases, x_max=4, progress=False)["probability"].squeeze(
        drop=True
    )
    printed = law.copy(data=as_printed.stationary(0.5, law["x"].values, np.array(biases)[:, None]))
    computed = f"At p = 0.7, x = −1 it gives {printed.sel(p=0.7, x=-1):.4f} against {law.sel(p=0.7, x=-1):.4f}"
    yield Claim(
        "App. A",
        "The stationary law for N_r = 1, on both sides of the origin.",
        close(printed, law).all("x"),
        computed,
    )
    both = _solve(
        p_r=0.2, N_r=range(1, 5), x_T=5, protocol=["dynamic", as_printed.transition_table]
    )["mfpt"]
    table, methods = both.sel(protocol="transition_table"), both.sel(protocol="dynamic")
    computed = (
        f"At N_r = 1, p_r = 0.2, x_T = 5 it gives MFPT = {table[0]:.1f} against {methods[0]:.1f}"
    )
    yield Claim(
        "Eq. 1",
        "The transition table describes the simulated dynamics.",
        close(table, methods),
        computed,
    )
    both = _solve(p_r=0.2, N_r=1, x_T=5, protocol=["dynamic", "window"])
    window, dynamic = (both.sel(protocol=name) for name in ("window", "dynamic"))
    same = close(window["cost_mean"], dynamic["cost_mean"]) & close(window["mfpt"], dynamic["mfpt"])
    computed = listing("window / dynamic cost", window["cost_mean"] / dynamic["cost_mean"])
    yield Claim(
        "App. D",
        "At N_r = 1, window and dynamic resetting are identical in time and cost.",
        same,
        computed,
    )


def claims(runs: Runs) -> list[Claim]:
    return [claim for part in (_times, _optima, _costs, _formulas) for claim in part(runs)]


def closing_question(runs: Runs) -> list[Claim]:
    """The paper leaves these open, so they are put here as conjectures."""
    best = runs["periodic_optimum"]
    periodic, dynamic = (best.sel(protocol=name) for name in ("periodic", "dynamic"))
    time, cost = (
        periodic["mfpt"] / dynamic["mfpt"],
        (periodic["cost_mean"] / dynamic["cost_mean"]).sel(beta=1),
    )
    return [
        Claim(
            "fig_periodic",
            f"At its own optimum, periodic resetting {what} than dynamic.",
            ratio < 1 - 1e-9,
            "At x_T = 5, " + listing(f"periodic / dynamic {name}", ratio.sel(x_T=5)),
        )
        for what, name, ratio in (("is faster", "MFPT", time), ("costs less (β = 1)", "cost", cost))
    ]
