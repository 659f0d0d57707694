"""Run every example in the README and the manual, page by page."""

import re
import shlex
import shutil

import pytest

from tests.helpers import ROOT, needs_slurm, not_ok_expected

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.M | re.S)
# These have tests of their own, in the slow tier or in .ci/run.
RUN_ELSEWHERE = (
    "dsr-dask paper",
    "python3 -m venv",
    ".venv/bin/pip",
    ".venv/bin/pytest",
    ".venv/bin/jupyter",
    "python -m benchmarks",
    "sbatch deploy/driver",
    "bash deploy/",
    'eval "$(bash deploy/',
    "bash .ci/run",
)


def examples(page):
    return BLOCK.findall(page.read_text())


def run_example(language, code, namespace, command, folder):
    if language == "python":
        exec(compile(code, "<example>", "exec"), namespace)
    elif language == "toml":
        (folder / "study.toml").write_text(code)
    for line in re.split(r"\n|&&", code.replace("\\\n", "")) if language == "sh" else ():
        line = line.strip().replace(".venv/bin/dsr-dask", "dsr-dask")
        if line and not line.startswith(RUN_ELSEWHERE):
            program, *arguments = shlex.split(line, comments=True)
            status, _, errors = command(*arguments)
            assert (program, status) == ("dsr-dask", 0), errors


@not_ok_expected
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.stem)
def test_examples_run(page, command, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "deploy", tmp_path / "deploy")
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for language, code in examples(page):
        assert language in ("python", "sh", "toml", "text")
        if 'cluster("slurm"' not in code:
            run_example(language, code, namespace, command, tmp_path)


@needs_slurm
def test_the_slurm_example_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (code,) = (code for page in PAGES for _, code in examples(page) if 'cluster("slurm"' in code)
    namespace = {}
    exec(code.replace('"ib0"', '"lo"'), namespace)
    assert (namespace["ds"].status == "ok").all()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
        assert (page.parent / target).exists(), target
