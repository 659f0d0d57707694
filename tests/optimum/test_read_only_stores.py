"""A finished optimize call on an older store that is read-only is checked in memory."""

import pytest
import xarray as xr

import dsr_dask as dsr
from dsr_dask._optimum.reweighting import on_worker
from dsr_dask._optimum.reweighting.search import Refinement
from dsr_dask._results.store import access
from tests.compatibility.test_store_formats import EXAMPLES
from tests.helpers import assert_same_bits, contents
from tests.optimum.test_global_optimum import WALLS

CALLS = {
    ("format_1", "search"): dict(N_r=2, x_T=3, rtol=0.1),
    ("format_1", "optimum"): dict(N_r=2, x_T=3, method="exact"),
    **{
        (folder, name): EXAMPLES[folder][name][1]
        for folder in ("format_2", "format_3")
        for name in ("search", "optimum")
    },
}


def forbid_writing(monkeypatch):
    """File modes would not stop root, so write access to the store is refused instead."""

    def refuse(store):
        raise access.Unwritable(f"store {store} cannot be written")

    monkeypatch.setattr(access, "guarded", refuse)


@pytest.mark.parametrize(("folder", "name"), CALLS)
def test_a_finished_call_needs_no_write_access(request, monkeypatch, folder, name):
    store = request.getfixturevalue(folder) / f"{name}.zarr"
    before, stored = contents(store), dsr.load(store)
    forbid_writing(monkeypatch)
    best = dsr.optimize(**CALLS[folder, name], store=store)
    assert (best.status == "ok").all() and contents(store) == before
    xr.testing.assert_allclose(*xr.align(best.p_r_opt, stored.p_r_opt), rtol=1e-6)


def test_more_rounds_are_still_refused(format_1, monkeypatch):
    forbid_writing(monkeypatch)
    with pytest.raises(dsr.StoreError, match="cannot be written"):
        dsr.optimize(N_r=2, x_T=3, rtol=0.005, store=format_1 / "search.zarr")


def test_a_local_optimum_is_corrected_in_memory(monkeypatch, store):
    with monkeypatch.context() as patch:
        patch.setattr(Refinement, "misses_the_optimum", lambda *_: False)
        patch.setattr(on_worker, "ANY_BUDGET", 0)
        dsr.optimize(**WALLS, store=store)
    forbid_writing(monkeypatch)
    assert_same_bits(dsr.optimize(**WALLS, store=store), dsr.optimize(**WALLS))
    assert dsr.load(store).p_r_opt > 0.2
