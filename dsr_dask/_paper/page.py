"""Fill in the template page.html with the verdicts, the figures and the answers."""

from importlib.resources import files

import jinja2

from dsr_dask._paper.beyond import data, findings
from dsr_dask._paper.claims.verdicts import Answer, Claim
from dsr_dask._paper.typeset import typeset
from dsr_dask._version import __version__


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
    engine = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
    mark_as_html = engine.filters["safe"]
    engine.filters["typeset"] = lambda text: mark_as_html(typeset(str(text)))
    engine.globals.update(version=__version__, data=data, findings=findings)
    template = engine.from_string(files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(
        captions=captions, claims=claims, periodic=periodic, beyond=beyond, checks=checks
    )
