"""Turn a table's text into LaTeX that needs no package."""

import re

from dsr_dask._model.parameters import PARAMETERS
from dsr_dask._model.process_parameters import PROCESS_PARAMETERS
from dsr_dask._text import visible

_ESCAPES = str.maketrans(
    {sign: f"\\{sign}" for sign in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {sign: f"${sign}$" for sign in "<>|"}
    # At the start of a row, these would be read as arguments of the \\ before it.
    | {"[": "{[}", "*": "{*}", "±": r"$\pm$", "\n": " "}
)
_SYMBOLS = {name: f"${row.symbol}$" for name, row in PARAMETERS.items() if row.symbol != name}
_SYMBOLS |= {k: f"${PROCESS_PARAMETERS[k].symbol}$" for k in ("period", "diffusion", "dt")}
_SYMBOLS |= {name: f"${name}$" for name in ("p_r", "N_r", "x_T", "y_T", "z_T", "x_0", "x_r")}
_SYMBOLS |= {name: f"${name}$" for name in "pdntxyz"}
_SYMBOLS |= {"p_r*": "$p_r^*$", "rate*": "$r^*$", "P(hit)": r"$P(\mathrm{hit})$"}
_SYMBOLS |= {f"rate_{end}": rf"$r_\mathrm{{{end}}}$" for end in ("low", "high")}
_SYMBOLS |= {f"period_{end}": rf"$\tau_\mathrm{{{end}}}$" for end in ("low", "high")}
_SYMBOLS["period*"] = r"$\tau^*$"
_NUMBER = re.compile(
    r"(?P<so_far>~?)(?P<digits>-?inf|-?[\d.]+(?: ± [\d.]+)?|\(-?[\d.]+ ± [\d.]+\))"
    r"(?:e(?P<power>[+-]\d+))?(?P<doubt>\??)"
)


def _escaped(text: str) -> str:
    return visible(text, keep="\n").translate(_ESCAPES)


def cell(value: object, escape: bool = True) -> str:
    r"""Set a number as mathematics, and anything else as text.

    >>> print(cell("~(1.2 ± 0.3)e+08?"), cell("over_budget"))
    ${\sim}(1.2 \pm 0.3) \times 10^{8}$? over\_budget
    """
    text = str(value)
    if not (number := _NUMBER.fullmatch(text)):
        return "--" if text == "-" else _escaped(text) if escape else text
    digits = number["digits"].replace("±", r"\pm").replace("inf", r"\infty")
    power = rf" \times 10^{{{int(number['power'])}}}" if number["power"] else ""
    so_far = r"{\sim}" if number["so_far"] else ""
    return f"${so_far}{digits}{power}${number['doubt']}"


def heading(name: object, escape: bool = True) -> str:
    """Set a column's heading, with a parameter's symbol where it has one."""
    if at_beta := re.fullmatch(r"(.+)\(beta=(.+)\)", str(name)):
        return rf"{heading(at_beta[1], escape)} ($\beta$ = {cell(at_beta[2])})"
    return _SYMBOLS.get(str(name)) or cell(name, escape)


def with_plain_rules(table: str) -> str:
    """Replace the rules of the booktabs package by plain lines."""
    return re.sub(r"^\\(top|mid|bottom)rule$", r"\\hline", table, flags=re.M)
