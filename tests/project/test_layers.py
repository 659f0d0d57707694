"""What may import what. `lint-imports` checks the layers; these tests check the rest."""

import grimp

import dsr_dask as dsr
from tests.helpers import ROOT, run_python


def test_the_runner_knows_no_physics_and_does_not_import_the_whole_package():
    graph = grimp.build_graph("dsr_dask", cache_dir=None)
    for module in graph.find_descendants("dsr_dask._execution"):
        imported = graph.find_modules_directly_imported_by(module)
        assert "dsr_dask" not in imported, module
        assert not [name for name in imported if "processes" in name or "_exact" in name], module


def test_the_search_for_an_optimum_knows_no_executor():
    graph = grimp.build_graph("dsr_dask", cache_dir=None)
    for name in ("reweighting.search", "reweighting.curve", "reweighting.locate", "exact"):
        imported = graph.find_upstream_modules(f"dsr_dask._optimum.{name}")
        assert not [module for module in imported if "_execution" in module], name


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
