"""The page that holds the figures and the verdicts."""

from html import escape

from dsr_dask._figures.paper.verdicts import Claim
from dsr_dask._version import __version__

_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 64rem; margin: 2rem auto; padding: 0 1rem; }
img { max-width: 100%; max-height: 44rem; }
figure { margin: 2.5rem 0; }
table { border-collapse: collapse; width: 100%; font-size: 0.9rem; }
th, td { border-bottom: 1px solid #ddd; padding: 0.4rem; text-align: left; vertical-align: top; }
td:first-child { white-space: nowrap; }
.holds { background: #e3f1fa; } .partly { background: #fdf2d0; } .fails { background: #f9d9c8; }
"""


def _table(claims: list[Claim]) -> str:
    rows = []
    for claim in claims:
        kind = claim.verdict if claim.verdict in ("holds", "fails") else "partly"
        cells = "".join(
            f"<td>{escape(text)}</td>" for text in (claim.where, claim.statement, claim.computed)
        )
        rows.append(f'<tr>{cells}<td class="{kind}">{escape(claim.verdict)}</td></tr>')
    heading = "<tr><th>Where</th><th>Claim</th><th>Computed</th><th>Verdict</th></tr>"
    return "\n".join(["<table>", heading, *rows, "</table>"])


def page(
    captions: dict[str, str], claims: list[Claim], question: list[Claim], checks: dict[str, str]
) -> str:
    figures = "\n".join(
        f'<figure id="{name}"><img src="{name}.png" alt="{escape(caption)}"><figcaption>'
        f'<b>{name}.</b> {escape(caption)} <a href="{name}.pdf">PDF</a></figcaption></figure>'
        for name, caption in captions.items()
    )
    agreement = "\n".join(
        f"<li>{escape(name)}: {escape(text)}</li>" for name, text in checks.items()
    )
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>Dynamic stochastic resetting, redrawn</title><style>{_STYLE}</style></head><body>
<h1>Dynamic stochastic resetting, redrawn</h1>
<p>The figures and claims of D. Gupta and B. Cleuren, <i>Optimizing Cost through Dynamic Stochastic
Resetting</i>, arXiv:2410.22255, recomputed by dsr_dask {__version__}. The data are the Zarr stores
in <code>data/</code>. Go to the <a href="#claims">claims</a>.</p>
<h2>Figures</h2>
<p>The walk is unbiased. Lines are exact. Points are simulated, with at least 10,000 trajectories
each and bars of one standard error, unless the caption says otherwise. Above a frame, ▲ marks an
infinite mean and × a cell too long to simulate, where the exact curve goes on alone.</p>
{figures}
<h2 id="claims">Claims</h2>
<p>Each verdict is computed from exact values, over the cases that the figures cover.</p>
{_table(claims)}
<h2>Periodic against dynamic resetting</h2>
{_table(question)}
<h2>Simulation against the exact solver</h2>
<ul>{agreement}</ul>
</body></html>
"""
