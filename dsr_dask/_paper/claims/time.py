"""Test the paper's claims on first-passage times and their optima."""

from collections.abc import Iterator

import dsr_dask as dsr
from dsr_dask._paper.claims import verdicts
from dsr_dask._paper.claims.verdicts import Answer, Claim, change, close, exactly, listing, rises
from dsr_dask._paper.data import Runs


def times(runs: Runs) -> Iterator[Claim]:
    """Test the claims on the stationary distribution and the moments of the first-passage time."""
    mass = runs["stationary_exact"]["probability"].squeeze("p_r")
    std = (mass * mass["x"] ** 2).sum("x") ** 0.5
    yield Claim(
        "Fig. 2",
        "The stationary distribution widens as N_r grows.",
        rises(std, "N_r"),
        listing("Its standard deviation", std, " is"),
    )
    ds = runs["main_exact"]
    mfpt = ds["mfpt"]
    rare = exactly(p_r=[0, 1e-12, 1e-8, 1e-4], N_r=range(1, 5), x_T=[5, 8], beta=[1, 2])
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
    computed = listing("From x_T = 5 to 8 it is multiplied by at least", ratio.min("p_r"), "")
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
    longer = exactly(p_r=[0.1, 1], N_r=[10, 15, 20, 25], x_T=5)["mfpt"]
    yield Claim(
        "Fig. 5",
        "The MFPT grows without bound as N_r → ∞.",
        rises(longer, "N_r"),
        "At p_r = 1, " + listing("MFPT", longer.sel(p_r=1)),
    )


def optima(runs: Runs) -> Iterator[Claim]:
    """Test the claims on the best p_r, the best N_r and the better protocol."""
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
        listing("Of 1 to 8, the fastest N_r", winner),
    )
    beyond = p_r.where(p_r["N_r"] == p_r["x_T"] + 1).max("N_r").dropna("x_T")
    yield Claim(
        "Fig. 5",
        "For N_r > x_T the optimum is p_r = 1 (tested at N_r = x_T + 1).",
        beyond == 1,
        listing("p_r*", beyond),
    )
    certain = exactly(p_r=1, N_r=range(1, 18), x_T=[1, 2, 3, 4, 5, 6, 8, 10, 12, 15], beta=0)
    winner = certain["mfpt"].idxmin("N_r")
    yield Claim(
        "Figs. 5, C1",
        "At p_r = 1 the best N_r is x_T + 1.",
        winner == winner["x_T"] + 1,
        listing("The best N_r", winner),
    )
    infinite = certain["status"] == "infinite"
    stated = (certain["N_r"] == 1) | ((certain["N_r"] == 2) & (certain["x_T"] > 1))
    computed = listing(
        "Of 10 targets, the number with an infinite MFPT",
        infinite.sum("x_T").sel(N_r=[1, 2, 3, 4]),
        " is",
    )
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


def closing_question(runs: Runs) -> tuple[Answer, list[Claim]]:
    """Compare periodic with dynamic resetting, which the paper leaves open.

    Returns the answer, and two conjectures that are tested like claims.
    """
    best = runs["periodic_optimum"]
    periodic, dynamic = (best.sel(protocol=name) for name in ("periodic", "dynamic"))
    time = periodic["mfpt"] / dynamic["mfpt"]
    cost = (periodic["cost_mean"] / dynamic["cost_mean"]).sel(beta=1)
    fewest, most = best["N_r"].values[[0, -1]]
    targets = verdicts.joined([*map(str, best["x_T"].values)])
    sentence = (
        f"With each at its best p_r, for N_r = {fewest} to {most} and x_T = {targets}, periodic "
        f"resetting takes {change(time)} time than dynamic resetting, and it costs {change(cost)} "
        "for β = 1."
    )
    question = "How does periodic resetting compare with dynamic resetting?"
    return Answer(question, sentence, "fig_periodic"), [
        Claim(
            "Conjecture",
            f"At its own optimum, periodic resetting {what} than dynamic.",
            ratio < 1 - 1e-9,
            "At x_T = 5, " + listing(f"periodic / dynamic {name}", ratio.sel(x_T=5)),
        )
        for what, name, ratio in (("is faster", "MFPT", time), ("costs less (β = 1)", "cost", cost))
    ]
