"""The marks of doubtful errors, and the verdict of compare, against the exact solver."""

import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import dsr_dask as dsr
from benchmarks.common import report
from dsr_dask._model.quantities import Moment
from dsr_dask._results.store import access as stores

MOMENTS = ("mfpt", "fpt_std", "cv", "cost_mean", "cost_std")
VARIANTS = ("plain", "x_0", "plain", "return_time", "plain", "exponential", "rtol", "merge")
JUDGES = ("law", "sample")
GRIDS = 640


def _log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def draw(seed):
    """One grid of 48 cells: its variant, its model and its effort."""
    rng, variant = np.random.default_rng(seed), VARIANTS[seed % len(VARIANTS)]
    model = dict(
        protocol=str(rng.choice(["dynamic", "window", "periodic", "sharp"])),
        p=float(rng.choice([0.5, rng.uniform(0.35, 0.65), rng.uniform(0.5, 1)])),
        p_r=[*_log_uniform(rng, 1e-6, 0.01, 6), *_log_uniform(rng, 0.01, 1, 10)],
        N_r=int(_log_uniform(rng, 1, 21)),
        x_T=1 + rng.choice(10, 3, replace=False),
        beta=[0, 1, 2, 4, 6, 10],
    )
    effort = dict(n=int(_log_uniform(rng, 30, 10**5)), max_steps=10**7, seed=seed)
    if variant == "x_0":
        model["x_0"] = int(rng.choice([-6, -2, 1, 4, 12]))
    elif variant == "return_time":
        model |= dict(return_time=_log_uniform(rng, 0.1, 100), reset_time=rng.choice([0, 30]))
    elif variant == "exponential":
        model |= dict(cost="exponential", beta=[0.01, 0.03, 0.1, 0.2, 0.5, 1])
    elif variant == "rtol":
        effort |= dict(n=None, rtol=_log_uniform(rng, 0.01, 0.3))
    elif variant == "merge":
        effort["n"] = max(effort["n"] // 2, 15)
    return variant, model | {"progress": False}, effort


def simulated(seed):
    """A grid's variant, its ledger and its exact values."""
    variant, model, effort = draw(seed)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", dsr.DsrWarning)
        paths = [Path(folder) / name for name in "abc"]
        dsr.sweep(**model, **effort, store=paths[0])
        if variant == "merge":
            dsr.sweep(**model, **effort | {"seed": seed + 10**6}, store=paths[1])
            dsr.merge(paths[:2], store=paths[2])
        return variant, stores.read(paths[2 * (variant == "merge")]), dsr.solve(**model)


def values(variant, ledger, exact):
    """A row for each finite value: its distance in its own errors, and each judge's mark."""
    ds = ledger.dataset()
    laws = ledger.cells["moments"].copy()
    # As for a rule that the solver refuses, or a store that has not kept the law.
    ledger.cells["moments"][laws <= Moment.CONSTANT] = Moment.UNKNOWN
    unaided = ledger.dataset()
    ledger.cells["moments"] = laws
    frames = []
    for name in MOMENTS:
        gap = abs(ds[name] - exact[name])
        columns = dict(
            z=(gap / ds[f"{name}_se"]).where(~(gap <= 1e-9 * exact[name]), 0),
            law=ds[f"{name}_doubtful"],
            sample=unaided[f"{name}_doubtful"],
            finite=np.isfinite(gap),
            n=ds["n"],
        )
        frame = ds.coords.to_dataset().assign(columns)[list(columns)].to_dataframe().reset_index()
        frames.append(frame[frame.finite].assign(moment=name, variant=variant))
    return pd.concat(frames)


def family(grids):
    return pd.concat([values(*simulated(seed)) for seed in range(grids)], ignore_index=True)


def regimes(rows):
    power = rows.variant != "exponential"
    return {
        "p_r < 1e-4": rows.p_r < 1e-4,
        "p_r from 1e-4 to 0.01": rows.p_r.between(1e-4, 0.01),
        "p_r > 0.01": rows.p_r > 0.01,
        "N_r >= 8": rows.N_r >= 8,
        "no drift": rows.p == 0.5,
        "drift away": rows.p < 0.5,
        "drift towards": rows.p > 0.5,
        "beta >= 6": power & (rows.beta >= 6),
        "n < 300": rows.n < 300,
        "n from 300 to 3,000": rows.n.between(300, 3000),
        "n > 3,000": rows.n > 3000,
    } | {variant: rows.variant == variant for variant in VARIANTS}


def calibration(rows, judge, fewest=300):
    """Of the unmarked values that vary, by moment and regime: their number and their misses."""
    trusted = ~rows[judge] & (rows.z != 0)
    if judge == "sample":  # Such a cost is refused where there is no law.
        trusted &= rows.variant != "exponential"
    table = {}
    for regime, within in ({"all": True} | regimes(rows)).items():
        for moment, z in rows.z[trusted & within].groupby(rows.moment):
            if len(z) >= fewest:
                table[moment, regime] = len(z), (z <= 1.96).mean(), (~(z <= 4)).mean()
    return pd.DataFrame(table, ["count", "covered", "beyond_4"]).T


def _copies(p_r, count):
    """Cells of one law, with streams of their own."""
    return p_r * (1 - 1e-9 * np.arange(count))


HARD_SWEEPS = {
    "never varied": dict(p=1, p_r=[1e-5, 1e-4, 1e-3], N_r=1, x_T=5),
    "heavy tails": dict(p_r=[1e-4, 0.01, 0.1], N_r=3, x_T=2, beta=[0, 6, 10], n=300),
    "n = 2": dict(p_r=_copies(0.3, 40), N_r=1, x_T=2, n=2),
    "n = 10, with drift": dict(p=0.9, p_r=_copies(0.1, 40), N_r=2, x_T=4, n=10),
    "1,000 cells": dict(p_r=_copies(0.2, 1000), N_r=1, x_T=2, n=200),
    "1,000 cells by rtol": dict(p_r=_copies(0.2, 1000), N_r=1, x_T=2, rtol=0.1),
}
SMALL_GRIDS = {
    count: dict(p_r=np.geomspace(0.05, 0.3, count), N_r=3, x_T=5) for count in (1, 2, 3, 6)
}


def alarms(sweep, seeds, **factors):
    """How many sweeps compare calls inconsistent, once each variable has had its factor."""
    count = 0
    for seed in seeds:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dsr.DsrWarning)
            ds = dsr.sweep(**sweep, seed=seed, progress=False)
        planted = ds.assign({name: ds[name] * factor for name, factor in factors.items()})
        count += not dsr.compare(planted, progress=False).consistent
    return count


def report_marks(rows):
    for judge in JUDGES:
        for moment, table in calibration(rows, judge).groupby(level=0):
            count, covered, beyond = table.loc[moment, "all"]
            lowest, most = table.covered.min(), table.beyond_4.max()
            what = f"{moment}, {count:,.0f} unmarked by the {judge}:"
            report(f"{what} covered", f"{covered:.1%}, least {lowest:.1%}", ">= 90%", lowest >= 0.9)
            report(f"{what} beyond 4", f"{beyond:.2%}, most {most:.2%}", "< 1%", most < 0.01)
        report(f"marked by the {judge}: covered", f"{(rows.z[rows[judge]] <= 1.96).mean():.1%}")


def report_verdicts(seeds=range(20)):
    for name, sweep in HARD_SWEEPS.items():
        count = alarms(sweep, seeds)
        report(f"compare's false alarms: {name}", f"{count} of {len(seeds)}", "0", count == 0)
    for cells, sweep in SMALL_GRIDS.items():
        count = alarms(sweep, seeds, fpt_std=1.05)
        report(f"compare finds 5% in fpt_std of {cells} cells", f"{count} of {len(seeds)}")


def main():
    report_marks(family(GRIDS))
    report_verdicts()
