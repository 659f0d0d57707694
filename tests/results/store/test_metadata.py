"""No file that `load` leaves unchecked can change what it returns."""

import json

import pytest
import xarray as xr
import zarr

import dsr_dask as dsr

pytestmark = pytest.mark.filterwarnings("ignore:Object at")
CELL = dict(p_r=0.2, N_r=1, x_T=2, n=50)


def edit(path, change):
    content = json.loads(path.read_text())
    change(content)
    path.write_text(json.dumps(content))


@pytest.mark.parametrize(("function", "name"), [(dsr.sample, "cost"), (dsr.sweep, "mfpt")])
@pytest.mark.parametrize(
    ("file", "change"),
    [
        (".zarray", {"dtype": "<i8"}),
        (".zarray", {"order": "F"}),
        (".zarray", {"fill_value": 0}),
        (".zarray", {"dimension_separator": "/"}),
        (".zattrs", {"scale_factor": 2}),
    ],
)
def test_changed_metadata_is_named(store, function, name, file, change):
    function(**CELL, store=store)
    key = f"{name}/{file}"
    edit(store / ".zmetadata", lambda content: content["metadata"][key].update(change))
    with pytest.raises(dsr.StoreError, match=r"files: \.zmetadata"):
        dsr.load(store)
    edit(store / key, lambda content: content.update(change))
    with pytest.raises(dsr.StoreError, match=f"files: {key}"):
        dsr.load(store)


def test_a_note_is_kept_and_the_stores_own_attributes_cannot_be_changed(store):
    ds = dsr.sample(**CELL, store=store)
    zarr.open_group(store, mode="r+").attrs.update(note="mine", n=7, engine="exact", arguments="{")
    zarr.consolidate_metadata(store)
    xr.testing.assert_identical(dsr.load(store), ds.assign_attrs(note="mine"))


def test_older_stores_may_be_consolidated_again(format_1):
    for store in format_1.iterdir():
        before = dsr.load(store)
        zarr.consolidate_metadata(store)
        xr.testing.assert_identical(dsr.load(store), before)
