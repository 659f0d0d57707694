"""Compiled code is cached, and the cache never serves code of other sources."""

import importlib
import os
import shutil
from pathlib import Path

import grimp
from numba.extending import is_jitted

from dsr_dask._compile.cache import sources_of
from tests.helpers import ROOT, run_python

KERNELS = """
from dsr_dask._compile.jit import lean_kernel
from dsr_dask._model.constant import VALUE

@lean_kernel
def constant():
    return VALUE

def adding(amount):
    @lean_kernel
    def add(x):
        return x + amount
    return add
"""
CALLS = """
from dsr_dask._simulation.deep.kernels import adding, constant
print(constant(), adding(1)(10), adding(2)(10), sum(constant.stats.cache_hits.values()))
"""


def test_a_second_process_loads_a_kernel_until_a_constant_of_another_layer_changes(tmp_path):
    package = tmp_path / "dsr_dask"
    shutil.copytree(ROOT / "dsr_dask/_compile", package / "_compile")
    for folder in ("_model", "_simulation/deep"):
        (package / folder).mkdir(parents=True)
    (package / "__init__.py").touch()
    (package / "_simulation/deep/kernels.py").write_text(KERNELS)
    env = os.environ | {"PYTHONPATH": str(tmp_path), "PYTHONDONTWRITEBYTECODE": "1"}

    def printed(value):
        (package / "_model/constant.py").write_text(f"VALUE = {value}")
        return run_python(CALLS, cwd=tmp_path, env=env).split()

    assert printed(5) == ["5", "11", "12", "0"]
    assert printed(5) == ["5", "11", "12", "1"]
    assert printed(6) == ["6", "11", "12", "0"]


def _kernels(module):
    compiled = [value for value in vars(module).values() if is_jitted(value)]
    own = [one for one in compiled if one.py_func.__module__ == module.__name__]
    return [one for one in own if one.targetoptions.get("nogil")]


def test_every_kernel_is_cached_under_a_key_that_covers_all_that_its_module_imports():
    graph, count = grimp.build_graph("dsr_dask", cache_dir=None), 0
    for name in sorted(graph.modules):
        if not graph.direct_import_exists(importer=name, imported="dsr_dask._compile.jit"):
            continue
        module = importlib.import_module(name)
        if not (kernels := _kernels(module)):
            continue
        count += len(kernels)
        assert all(type(one._cache._cache_file).__name__ == "_CheckedFiles" for one in kernels)
        imported = map(importlib.import_module, graph.find_upstream_modules(name))
        assert {Path(one.__file__) for one in imported} <= {*sources_of(Path(module.__file__))}
    assert count > 10
