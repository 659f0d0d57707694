"""Users' text, such as the name of a node, made safe to show."""

import re

# Control characters, line separators, overrides of the writing direction, and non-characters.
_CONTROLS = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]",
)


def visible(text: str, keep: str = "") -> str:
    r"""Write each control character, but for those in ``keep``, as its escape in Python.

    >>> print(visible("Zürich\r\x1b[2J"))
    Zürich\r\x1b[2J
    """
    return _CONTROLS.sub(lambda sign: sign[0] if sign[0] in keep else ascii(sign[0])[1:-1], text)
