"""Bring the words of a command line into the one spelling that argparse is given."""

import difflib
import re
from collections.abc import Collection, Iterator

from dsr_dask._cli.keywords import KEYWORDS, SELECTORS, flag

# Word processors turn -- into a long dash.
_DASHES = "-–—−"
_FLAG = re.compile(rf"(?![{_DASHES}]inf(inity)?\b)[{_DASHES}]+[a-z]", re.I)
_KINDS = {flag(name): kind for name, (kind, *_) in KEYWORDS.items() if kind.of != "switch"}
_KINDS |= {flag(name): kind for name, kind in SELECTORS.items()}


def bare(word: str) -> str:
    """Return a flag or key in lower case, without dashes, underscores and spaces."""
    return re.sub(rf"[{_DASHES}_\s]", "", word.lower())


def respelled(words: list[str], flags: Collection[str]) -> Iterator[str]:
    """Spell each flag as in ``flags``, and join the words of its value as ``--flag=value``.

    argparse would take the value in "--x-t -5,5" for a flag.
    """
    at = 0
    while at < len(words) and words[at] != "--":
        word, at = words[at], at + 1
        if not _FLAG.match(word):
            yield word
            continue
        typed, equals, attached = word.partition("=")
        known = _known(typed, flags)
        if known not in _KINDS:
            yield known + equals + attached
            continue
        parts = [attached] if equals else []
        while at < len(words) and words[at] != "--" and not _FLAG.match(words[at]):
            if parts and words[at].rstrip("/").endswith(".zarr"):  # As in show --x-t 5 run.zarr
                break
            parts.append(words[at])
            at += 1
        if not equals and parts[:1] == ["="]:
            del parts[0]
        # A rule's path may have spaces, so a space cannot stand between two of them.
        joint = "," if _KINDS[known].of == "function" else " "
        yield f"{known}={joint.join(parts)}" if parts else known
    yield from words[at:]


def _known(typed: str, flags: Collection[str]) -> str:
    """Return the flag that was meant, or raise a LookupError that names the nearest."""
    spellings = {bare(known): known for known in sorted(flags, key=len)}
    if typed in flags and typed.startswith("--"):
        return typed
    if bare(typed) in spellings:
        return spellings[bare(typed)]
    if typed[:2] in flags or " " in typed:  # A short flag with its value, as in -n100; or a path.
        return typed
    nearest = difflib.get_close_matches(bare(typed), spellings, 1, cutoff=0.7)
    guess = f"; did you mean {spellings[nearest[0]]}?" if nearest else ""
    raise LookupError(f"unrecognized flag {typed}{guess}")
