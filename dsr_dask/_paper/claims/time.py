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
    computed = listing("Its standard deviation", std, " is")
    yield Claim.of("stationary_widens", rises(std, "N_r"), computed)
    ds = runs["main_exact"]
    mfpt = ds["mfpt"]
    rare = exactly(p_r=[0, 1e-12, 1e-8, 1e-4], N_r=range(1, 5), x_T=[5, 8], beta=[1, 2])
    diverges = rises(-rare["mfpt"], "p_r") & (rare["status"].sel(p_r=0) == "infinite")
    yield Claim.of("mfpt_diverges", diverges, listing("MFPT", rare["mfpt"].sel(N_r=1, x_T=5)))
    for panel, name, values in (("a", "MFPT", mfpt), ("b", "standard deviation", ds["fpt_std"])):
        best = values.idxmin("p_r")
        statement = f"For N_r < x_T the {name} has a minimum inside 0 < p_r < 1."
        inside = (best > ds["p_r"][0]) & (best < 1)
        computed = "At x_T = 5, " + listing("p_r", best.sel(x_T=5))
        yield Claim(f"Fig. 3{panel}", statement, inside, computed)
    for p_r, trend, sign in ((0.002, "grows", 1), (0.9, "falls", -1)):
        values, side = mfpt.sel(p_r=p_r), "below" if sign > 0 else "above"
        computed = f"At p_r = {p_r}, x_T = 5, " + listing("MFPT", values.sel(x_T=5))
        statement = f"Well {side} p_r*, the MFPT {trend} with N_r."
        yield Claim("Fig. 3a", statement, rises(sign * values, "N_r"), computed)
    ratio = mfpt.sel(x_T=8) / mfpt.sel(x_T=5)
    computed = listing("From x_T = 5 to 8 it is multiplied by at least", ratio.min("p_r"), "")
    yield Claim.of("mfpt_grows_with_x_T", rises(mfpt, "x_T").all("p_r"), computed)
    cv = ds["cv"].sel(p_r=0.002)
    computed = "At p_r = 0.002, x_T = 5, " + listing("CV", cv.sel(x_T=5))
    yield Claim.of("cv_grows_with_N_r", rises(cv, "N_r"), computed)
    cv = ds["cv"].sel(p_r=0.9)
    computed = "At p_r = 0.9, x_T = 5, " + listing("CV", cv.sel(x_T=5))
    yield Claim.of("cv_near_one", close(cv, 1, 0.05), computed)
    longer = exactly(p_r=[0.1, 1], N_r=[10, 15, 20, 25], x_T=5)["mfpt"]
    computed = "At p_r = 1, " + listing("MFPT", longer.sel(p_r=1))
    yield Claim.of("mfpt_unbounded_in_N_r", rises(longer, "N_r"), computed)


def optima(runs: Runs) -> Iterator[Claim]:
    """Test the claims on the best p_r, the best N_r and the better protocol."""
    best = runs["optimum_exact"]
    p_r, mfpt = best["p_r_opt"], best["mfpt"]
    falls = rises(-p_r.where(p_r < 1), "x_T")
    computed = "At N_r = 1, " + listing("p_r*", p_r.sel(N_r=1, x_T=[1, 5, 10]))
    yield Claim.of("best_p_r_falls", falls, computed)
    computed = "At N_r = 1, " + listing("MFPT", mfpt.sel(N_r=1, x_T=[1, 5, 10]))
    yield Claim.of("best_mfpt_grows", rises(mfpt, "x_T"), computed)
    winner = dsr.best_threshold(best)["best_N_r"]
    computed = listing("Of 1 to 8, the fastest N_r", winner)
    yield Claim.of("traditional_is_fastest", winner == 1, computed)
    beyond = p_r.where(p_r["N_r"] == p_r["x_T"] + 1).max("N_r").dropna("x_T")
    yield Claim.of("best_p_r_is_one", beyond == 1, listing("p_r*", beyond))
    certain = exactly(p_r=1, N_r=range(1, 18), x_T=[1, 2, 3, 4, 5, 6, 8, 10, 12, 15], beta=0)
    winner = certain["mfpt"].idxmin("N_r")
    computed = listing("The best N_r", winner)
    yield Claim.of("best_N_r_at_certain_reset", winner == winner["x_T"] + 1, computed)
    infinite = certain["status"] == "infinite"
    stated = (certain["N_r"] == 1) | ((certain["N_r"] == 2) & (certain["x_T"] > 1))
    counts = infinite.sum("x_T").sel(N_r=[1, 2, 3, 4])
    computed = listing("Of 10 targets, the number with an infinite MFPT", counts, " is")
    yield Claim.of("infinite_at_certain_reset", infinite == stated, computed)
    mfpt = runs["window_exact"]["mfpt"].squeeze("x_T", drop=True)
    ratio = mfpt.sel(protocol="window") / mfpt.sel(protocol="dynamic")
    large = ratio.sel(N_r=3, p_r=[0.5, 0.9, 1])
    yield Claim.of("dynamic_beats_window", large > 1, listing("window / dynamic MFPT", large))
    ratio = ratio.sel(N_r=7)
    computed = f"window / dynamic MFPT is {ratio.min():.3g} to {ratio.max():.3g} at N_r = 7"
    yield Claim.of("window_beats_dynamic", ratio < 1, computed)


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
