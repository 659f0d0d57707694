"""Put together one sentence for each open question from the data."""

import itertools
import math
from collections.abc import Sequence

import xarray as xr

from dsr_dask._paper.beyond import data
from dsr_dask._paper.beyond.findings import Conclusion, Test, tested
from dsr_dask._paper.claims.verdicts import Answer, Evidence, change, joined
from dsr_dask._paper.data import Runs


def _places(tests: Sequence[Test], outcome: Conclusion) -> str:
    words = [test.case.word for test in tests if test.outcome is outcome]
    return tests[0].case.phrase.format(joined(words)) if words else ""


def _exception(tests: Sequence[Test]) -> str:
    """Describe where a finding holds, fails or is undecided, if it does not always hold."""
    finding, clauses = tests[0].finding, []
    if holds := _places(tests, Conclusion.HOLDS):
        clauses.append(f"{holds} a threshold {finding.predicate}")
    for test in tests:
        if ratio := test.counterexample:
            shown = finding.otherwise.format(ratio.N_r, change([ratio.value]))
            clauses.append(shown if len(tests) == 1 else f"{test.case.where}, {shown}")
    if undecided := _places(tests, Conclusion.UNDECIDED):
        what = "" if holds else f" whether a threshold {finding.predicate}"
        clauses.append(f"{undecided} the data cannot tell{what}")
    if infinite := _places(tests, Conclusion.INFINITE):
        what = "that cost" if clauses else f"the {finding.heading},"
        clauses.append(f"{infinite} {what} is infinite")
    return f"{clauses[0]}, while {joined(clauses[1:])}" if clauses[1:] else clauses[0]


def on_findings(rows: Sequence[Sequence[Test]]) -> str:
    """Sum up the tests in one sentence. ``rows`` has, for each finding, its test in each case."""
    outcomes = {test.outcome for row in rows for test in row}
    if Conclusion.FAILS in outcomes:
        opening = "In part" if Conclusion.HOLDS in outcomes else "No"
    elif Conclusion.HOLDS in outcomes:
        opening = "Yes" if len(outcomes) == 1 else "Yes, as far as it can be tested"
    else:
        opening = "Undecided"
    predicates, parts = [], []
    for row in rows:
        if all(test.outcome is Conclusion.HOLDS for test in row):
            predicates.append(row[0].finding.predicate)
        else:
            parts.append(_exception(row))
    if predicates:
        where = rows[0][0].case.phrase.format(joined([test.case.word for test in rows[0]]))
        if parts and Conclusion.FAILS in outcomes:
            parts[0] = f"but {parts[0]}"
        parts.insert(0, f"{where}, a threshold {joined(predicates)}")
    return f"{opening}: for x_T = {data.X_T} {'; '.join(parts)}."


def _evidence(test: Test) -> tuple[str, str]:
    if not test.ratios:
        return test.outcome.value, ""
    values = ", ".join("?" if math.isnan(r.value) else f"{r.value:#.3g}" for r in test.ratios)
    return test.outcome.value, f"{values} for N_r = {test.ratios[0].N_r} to {test.ratios[-1].N_r}"


def _findings_in(runs: Runs, cases: tuple[data.Case, ...], where: str, figure: str) -> Answer:
    rows = tested(runs, (data.LINE, *cases))
    table = Evidence(
        [test.case.where for test in rows[0]],
        {
            f"{row[0].finding.heading}: {'below' if row[0].finding.below_one else 'above'} 1?": [
                _evidence(test) for test in row
            ]
            for row in rows
        },
    )
    sentence = on_findings([row[1:] for row in rows])
    return Answer(f"Does what the paper found hold {where}?", sentence, figure, table)


def fastest(ds: xr.Dataset) -> xr.Dataset:
    """Select the N_r with the lowest MFPT."""
    ds = ds.squeeze([dim for dim in ("p_r", "x_T") if ds.sizes.get(dim) == 1], drop=True)
    return ds.isel(N_r=ds["mfpt"].argmin("N_r"))


def on_sharp_restart(sharp: xr.Dataset, dynamic: xr.Dataset) -> str:
    """Compare sharp restart with dynamic resetting, each at its fastest, in a sentence."""
    sharp, dynamic = fastest(sharp), fastest(dynamic)
    time, cost = (sharp[name] / dynamic[name] for name in ("mfpt", "cost_mean"))
    costs = [f"{change(cost.sel(beta=beta))} for β = {beta:g}" for beta in cost["beta"].values]
    return (
        f"With each at its fastest, for targets from {time['x_T'].min():d} to "
        f"{time['x_T'].max():d}, sharp restart takes {change(time)} time than dynamic resetting, "
        f"and it costs {joined(costs)}."
    )


def _course(first: float, last: float) -> str:
    if first == last:
        return f"stays at {first:.3g}"
    return f"{'rises' if last > first else 'falls'} from {first:.3g} to {last:.3g}"


def on_return_time(sharp: xr.Dataset, dynamic: xr.Dataset) -> str:
    """Say in a sentence how the best settings change as the return takes longer."""
    sharp, dynamic = fastest(sharp), fastest(dynamic)
    delays, lead = dynamic["return_time"].values, (sharp["mfpt"] / dynamic["mfpt"]).values
    winners = [f"{N_r}" for N_r, _ in itertools.groupby(dynamic["N_r"].values.tolist())]
    threshold = "stays" if len(winners) == 1 else "is in turn"
    return (
        f"For x_T = {data.X_T}, as the return time grows from {delays[0]:g} to {delays[-1]:g} "
        f"for each site, the fastest threshold {threshold} N_r = {joined(winners)}, the best p_r "
        f"{_course(*dynamic['p_r_opt'].values[[0, -1]])}, and sharp restart, whose best period "
        f"{_course(*sharp['N_r'].values[[0, -1]])}, goes from taking {change(lead[:1])} time than "
        f"dynamic resetting to {change(lead[-1:])}."
    )


def answers(runs: Runs) -> list[Answer]:
    """Return the answers to all the open questions, in the page's order."""
    return [
        _findings_in(runs, data.DIMENSIONS, "in 2D and 3D", "fig_dimensions"),
        _findings_in(runs, data.CLOCK, "in continuous time", "fig_clock"),
        _findings_in(runs, data.JUMPS, "with continuous jumps", "fig_jumps"),
        Answer(
            "How does dynamic resetting fare against sharp restart, in time and in cost?",
            on_sharp_restart(runs["sharp"], runs["optimum_exact"]),
            "fig_sharp",
        ),
        Answer(
            "What changes when the return takes time?",
            on_return_time(runs["return_sharp"], runs["return_dynamic"]),
            "fig_return",
        ),
    ]
