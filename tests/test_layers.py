import ast

import dsr_dask as dsr
from tests.helpers import ROOT, run_python

LAYERS = [
    "_model",
    "_simulation",
    "_exact",
    "_results",
    "_execution",
    "_jobs",
    "_optimum",
    "_api",
    "_figures",
    "_cli",
]
FORBIDDEN = {
    "_model": {"numba", "dask", "xarray"},
    "_simulation": {"dask", "xarray", "dsr_dask._exact"},
    "_exact": {"dask", "xarray", "dsr_dask._simulation"},
    "_results": {"dask"},
}


def imports_of(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_each_layer_imports_only_from_those_before_it():
    for rank, layer in enumerate(LAYERS):
        banned = FORBIDDEN.get(layer, set()) | {f"dsr_dask.{later}" for later in LAYERS[rank + 1 :]}
        for path in (ROOT / "dsr_dask" / layer).rglob("*.py"):
            assert not [name for name in imports_of(path) if name.startswith(tuple(banned))], path


def test_the_search_knows_no_executor():
    for name in ("search", "curve", "locate", "exact"):
        assert not [
            m for m in imports_of(ROOT / f"dsr_dask/_optimum/{name}.py") if "_execution" in m
        ]


def test_help_does_not_load_the_numeric_stack():
    code = """
import sys
from dsr_dask._cli.main import main
try:
    main(["sweep", "--help"])
except SystemExit:
    print("LOADED", sorted({"numpy", "numba", "dask", "xarray"} & set(sys.modules)))
"""
    assert "LOADED []" in run_python(code)


def test_every_public_name_resolves_and_is_documented():
    manual = (ROOT / "docs/api.md").read_text()
    for name in dsr.__all__:
        assert getattr(dsr, name) is not None
        assert name in manual
