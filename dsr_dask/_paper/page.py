"""Write the HTML page that holds the verdicts, the figures and the answers."""

from collections import Counter
from html import escape

from dsr_dask._paper.beyond.answers import METHOD
from dsr_dask._paper.claims.verdicts import Answer, Claim, Evidence
from dsr_dask._paper.typeset import typeset
from dsr_dask._version import __version__

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem; }
var { font: italic 1.12em/1 "STIX Two Text", "Times New Roman", Times, serif; }
sub, sup { line-height: 0; font-size: 0.72em; }
img { max-width: 100%; max-height: 44rem; }
figure { margin: 2rem 0; }
.wide { overflow-x: auto; }
table { border-collapse: collapse; width: 100%; font-size: 0.9rem; }
th, td { border-bottom: 1px solid #ddd; padding: 0.4rem; text-align: left; vertical-align: top; }
td:first-child { white-space: nowrap; }
tr:target { outline: 2px solid #555; }
dt { font-weight: 600; } dd { margin: 0 0 0.8rem; }
.holds { background: #e3f1fa; } .partly { background: #fdf2d0; } .fails { background: #f9d9c8; }
"""


def _kind(verdict: str) -> str:
    return verdict if verdict in ("holds", "fails") else "partly"


def _table(headings: list[str], rows: list[str]) -> str:
    heading = "".join(f"<th>{typeset(text)}</th>" for text in headings)
    return "\n".join([f'<div class="wide"><table><tr>{heading}</tr>', *rows, "</table></div>"])


def _verdict(claim: Claim) -> str:
    return f'<td class="{_kind(claim.verdict)}">{typeset(claim.verdict)}</td>'


def _claims(claims: list[Claim], name: str) -> str:
    rows = [
        f'<tr id="{name}-{k}"><td>{escape(claim.where)}</td><td>{typeset(claim.statement)}</td>'
        f"{_verdict(claim)}<td>{typeset(claim.computed)}</td></tr>"
        for k, claim in enumerate(claims, 1)
    ]
    return _table(["Where", "Claim", "Verdict", "Evidence"], rows)


def _summary(claims: list[Claim]) -> str:
    """Return the counts of the verdicts, and a table of the claims that do not hold in full."""
    counts = Counter(_kind(claim.verdict) for claim in claims)
    rows = [
        f'<tr><td><a href="#claim-{k}">{escape(claim.where)}</a></td>'
        f"<td>{typeset(claim.statement)}</td>{_verdict(claim)}</tr>"
        for kind in ("fails", "partly")
        for k, claim in enumerate(claims, 1)
        if _kind(claim.verdict) == kind
    ]
    return (
        f"<p>Of the {len(claims)} claims tested, <b>{counts['holds']} hold</b>, "
        f"<b>{counts['partly']} hold in part</b> and <b>{counts['fails']} fail</b>. These are the "
        'exceptions; the <a href="#claims">full table</a> has the evidence for every claim.</p>\n'
        + _table(["Where", "Claim", "Verdict"], rows)
    )


def _figure(name: str, caption: str) -> str:
    title = "" if name.startswith("fig_") else f"<b>Fig. {name[3:]}.</b> "
    return (
        f'<figure id="{name}"><img src="{name}.png" alt="{escape(caption)}"><figcaption>'
        f'{title}{typeset(caption)} <a href="{name}.pdf">PDF</a></figcaption></figure>'
    )


def _evidence(table: Evidence) -> str:
    rows = [
        f"<tr><th>{typeset(name)}</th>"
        + "".join(f'<td class="{_kind(v)}"><b>{v}</b><br>{typeset(text)}</td>' for v, text in cells)
        + "</tr>"
        for name, cells in table.rows.items()
    ]
    return _table(["Ratio to N_r = 1", *table.headings], rows)


def _answer(answer: Answer, captions: dict[str, str]) -> str:
    return (
        f'<h3 id="answer-{answer.figure}">{typeset(answer.question)}</h3>\n'
        f'<p class="answer">{typeset(answer.sentence)}</p>\n'
        + _figure(answer.figure, captions[answer.figure])
        + (_evidence(answer.evidence) if answer.evidence else "")
    )


def page(
    captions: dict[str, str],
    claims: list[Claim],
    periodic: tuple[Answer, list[Claim]],
    beyond: list[Answer],
    checks: dict[str, str],
) -> str:
    """Return the whole page.

    ``periodic`` is the paper's closing question with its conjectures, and ``checks`` has the
    verdict of `compare` on each sweep.
    """
    answers = [periodic[0], *beyond]
    shown = {answer.figure for answer in answers}
    figures = "\n".join(_figure(name, text) for name, text in captions.items() if name not in shown)
    in_short = "\n".join(
        f'<dt><a href="#answer-{answer.figure}">{typeset(answer.question)}</a></dt>'
        f"<dd>{typeset(answer.sentence)}</dd>"
        for answer in answers
    )
    further = "<p><code>dsr-dask paper --beyond</code> answers its other open questions.</p>"
    if beyond:
        further = f'<h2 id="beyond">Beyond the paper</h2>\n<p>{typeset(METHOD)}</p>\n'
        further += "\n".join(_answer(answer, captions) for answer in beyond)
    agreement = "\n".join(
        f"<li>{escape(name)}: {escape(text)}</li>" for name, text in checks.items()
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>Dynamic stochastic resetting, redrawn</title><style>{_STYLE}</style></head><body>
<h1>Dynamic stochastic resetting, redrawn</h1>
<p>The figures and claims of D. Gupta and B. Cleuren, <i>Optimizing Cost through Dynamic Stochastic
Resetting</i>, arXiv:2410.22255, recomputed by dsr_dask {__version__}. MFPT is the mean
first-passage time, and CV is that time's standard deviation over its mean. The data are the Zarr
stores in <code>data/</code>.</p>
<h2 id="summary">The verdicts in short</h2>
{_summary(claims)}
<h2>Its open questions in short</h2>
<dl>{in_short}</dl>
<h2 id="figures">Figures</h2>
<p>The walk is unbiased. Lines are exact. Points are simulated, with at least 10,000 trajectories
each and bars of one standard error, unless the caption says otherwise. Above a frame, ▲ marks an
infinite mean and × a cell too long to simulate, where the exact curve goes on alone. Each
{typeset("N_r")} has the same colour in every figure.</p>
{figures}
<h2 id="claims">Claims</h2>
<p>Each verdict is computed from exact values, over the cases that the figures cover.</p>
{_claims(claims, "claim")}
<h2>The paper's closing question</h2>
{_answer(periodic[0], captions)}
{_claims(periodic[1], "conjecture")}
{further}
<h2>Simulation against the exact solver</h2>
<ul>{agreement}</ul>
</body></html>
"""
