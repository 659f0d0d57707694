"""Run every example in the README and the manual, page by page, and compare what it prints."""

import re

import pytest

import dsr_dask as dsr
from dsr_dask._results.records import STATUS_LABELS
from dsr_dask._results.variables import VARIABLES
from tests.helpers import ROOT, needs_slurm, not_ok_expected
from tests.manual import PAGES, examples, is_stale, needs_a_batch_system, run_page


@not_ok_expected
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.stem)
def test_examples_run_and_print_what_the_page_shows(page, tmp_path):
    for example, printed in run_page(page, tmp_path):
        if is_stale(example, printed):
            assert printed == example["output"], f"refresh it: python -m tests.manual {page}"


@needs_slurm
def test_the_slurm_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (example,) = (each for page in PAGES for each in examples(page) if needs_a_batch_system(each))
    namespace = {}
    exec(example["code"].replace('"ib0"', '"lo"'), namespace)
    assert (namespace["ds"].status == "ok").all()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target


def test_the_reference_has_every_public_name():
    listed = re.findall(
        r"auto\w+:: (?:dsr_dask\.)?(\w+)", (ROOT / "docs/reference.rst").read_text()
    )
    assert {*listed, "__version__"} == set(dsr.__all__)


def test_every_variable_and_status_is_explained():
    pages = "".join((ROOT / "docs" / name).read_text() for name in ("results.md", "api.md"))
    names = {re.sub("^round_.*", "round_*", name) for name in (*VARIABLES, *STATUS_LABELS)}
    assert names <= set(re.findall(r"`([\w*]+)`", pages))
