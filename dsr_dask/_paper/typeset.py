"""Set the symbols in plain text as mathematics, in HTML that needs no script and no font."""

import re
from html import escape

_RULES = (
    (r"\bbeta\b", "β"),
    (r"\binf\b", "∞"),
    (r"(?<![\w.])-(?=\d)", "−"),
    (r"(?<![\w.])1e([-+])0*(\d+)", r"10<sup>\1\2</sup>"),
    (r"(?<=\d)e([-+])0*(\d+)", r"×10<sup>\1\2</sup>"),
    (r"<sup>\+", "<sup>"),
    (r"<sup>-", "<sup>−"),
    (r"\b([A-Za-z])_(\d+|[rT])(?![A-Za-z0-9_])", r"<var>\1<sub>\2</sub></var>"),
    (r"</var>\*", "<sup>*</sup></var>"),
    (r"([βσμ]|(?<![\w>])[prx](?= =|, σ))", r"<var>\1</var>"),
    (r"<sub>(\d+)</sub></var>", r"</var><sub>\1</sub>"),
    # An equation stays on one line.
    (r"(?<=>) (=|→|≤|≥|&lt;|&gt;) ", r"&nbsp;\1&nbsp;"),
)


def typeset(text: str) -> str:
    """
    >>> typeset("p_r* < 1e-08")
    '<var>p<sub>r</sub><sup>*</sup></var>&nbsp;&lt;&nbsp;10<sup>−8</sup>'
    """
    text = escape(text, quote=False)
    for pattern, replacement in _RULES:
        text = re.sub(pattern, replacement, text)
    return text
