"""A store is continued or merged only with the rules, costs and networks that made it."""

import json

import numpy as np
import pytest

import dsr_dask as dsr
from dsr_dask._results.store import manifest
from tests.helpers import assert_same_bits, contents

CELL = dict(p_r=0.3, N_r=1, x_T=2, n=200)
RING = np.roll(np.eye(5), 1, 0) + np.roll(np.eye(5), -1, 0)
SPACES = {
    "line": {},
    "far start": dict(x_0=-6),
    "wall": dict(lower=-4),
    "walls and start": dict(lower=-4, upper=5, x_0=1),
    "plane": dict(d=2, lower=-2, upper=2),
    "network": dict(network=RING, x_r=1),
    "gaussian": dict(jumps="gaussian"),
}


def rule(allowed):
    return dsr.Protocol(lambda m, jump, x, N_r: (m, bool(allowed(jump, x))), name="mine")


def first(value):
    return value[0] if isinstance(value, tuple) else value


BY_JUMP = rule(lambda jump, x: first(jump) < 0)
BY_SITE = rule(lambda jump, x: first(x) < 1)


def edit_manifest(store, change):
    description = json.loads((store / manifest.MANIFEST).read_text())
    del description["checksum"]
    change(description)
    (store / manifest.MANIFEST).write_bytes(manifest.encode(description))


@pytest.fixture
def stores(tmp_path):
    """Sweep into a new store with a new seed for each set of keywords."""

    def make(*calls):
        paths = [tmp_path / f"{seed}.zarr" for seed in range(len(calls))]
        for seed, (path, call) in enumerate(zip(paths, calls, strict=True)):
            dsr.sweep(**CELL | call, seed=seed, store=path, overwrite=True)
        return paths

    return make


def test_an_edited_rule_does_not_get_the_old_numbers(store):
    cell = dict(p_r=0.3, N_r=1, x_T=3, lower=-4, store=store)
    old = dsr.solve(protocol=lambda m, j, x, N: (m, j < 0), **cell)
    with pytest.raises(dsr.StoreError, match="different rule"):
        dsr.solve(protocol=lambda m, j, x, N: (m, x < 0), **cell)
    new = dsr.solve(protocol=lambda m, j, x, N: (m, x < 0), **cell, overwrite=True)
    assert [old.mfpt.item(), new.mfpt.item()] == pytest.approx([17.99865, 16.13692], abs=1e-5)


@pytest.mark.parametrize("space", SPACES.values(), ids=SPACES)
def test_another_rule_neither_continues_a_store_nor_merges_with_it(stores, space):
    paths = stores(space | dict(protocol=BY_JUMP), space | dict(protocol=BY_SITE))
    with pytest.raises(dsr.StoreError, match="different rule"):
        dsr.merge(paths)
    for seed, (same, other) in enumerate([(BY_JUMP, BY_SITE), (BY_SITE, BY_JUMP)]):
        call, before = CELL | space | dict(seed=seed), contents(paths[seed])
        for more in (dict(n=300), dict(N_r=2)):
            with pytest.raises(dsr.StoreError, match="different rule"):
                dsr.sweep(**call | more, protocol=other, store=paths[seed])
        assert contents(paths[seed]) == before
        call |= dict(N_r=2, protocol=same)
        assert_same_bits(dsr.sweep(**call, store=paths[seed]), dsr.sweep(**call))


def test_a_call_for_some_protocols_leaves_the_others_guarded(store):
    call = CELL | dict(lower=-4, store=store)
    dsr.sweep(**call, protocol=["dynamic", BY_JUMP])
    assert "model_id" not in dsr.sweep(**call | dict(N_r=2), protocol="dynamic")
    with pytest.raises(dsr.StoreError, match="different rule"):
        dsr.sweep(**call, protocol=BY_SITE)
    assert dsr.sweep(**call | dict(N_r=2), protocol=BY_JUMP).n == 200


@pytest.mark.parametrize(
    ("one", "other"),
    [
        (dict(N_r=1), dict(N_r=2)),
        (dict(lower=[-4]), dict(lower=[-5])),
        (dict(), dict(d=[2], lower=[-2], upper=[2])),
        (dict(network=RING, x_r=[0]), dict(network=RING, x_r=[1])),
    ],
)
def test_stores_with_no_table_in_common_merge_only_for_one_rule(stores, one, other):
    one = one | dict(protocol=BY_SITE)
    assert dsr.compare(dsr.merge(stores(one, other | dict(protocol=BY_SITE)))).consistent
    with pytest.raises(dsr.StoreError, match="different rule"):
        dsr.merge(stores(one, other | dict(protocol=rule(lambda jump, x: first(x) < 2))))


def test_a_store_without_probes_needs_a_table_in_common(stores):
    paths = stores(dict(protocol=BY_SITE), dict(protocol=BY_SITE, N_r=2))
    edit_manifest(paths[0], lambda description: description.pop("probes"))
    with pytest.raises(dsr.StoreError, match=r"cannot be shown.*Extend one store"):
        dsr.merge(paths)
    dsr.sweep(**CELL, protocol=BY_SITE, seed=1, store=paths[1])
    assert dsr.merge(paths).n.values.ravel().tolist() == [400, 200]


def test_a_merge_keeps_and_compares_the_cost_in_the_plane(stores, tmp_path):
    def exact(distance, beta):
        return distance

    def rounded(distance, beta):
        return int(distance)

    rounded.__name__ = "exact"
    box = dict(lower=-2, upper=2, beta=1, cost=exact)
    line, plane, other = stores(box, box | dict(d=[2]), box | dict(d=[2], cost=rounded))
    both = tmp_path / "both.zarr"
    assert dsr.compare(dsr.merge([line, plane], store=both)).consistent
    with pytest.raises(dsr.StoreError, match="different function"):
        dsr.merge([both, other])

    def as_format_3_merged_it(description):
        del description["arguments"]["cost_roots_sha256"]
        del description["arguments"]["cost_roots_table"]

    edit_manifest(both, as_format_3_merged_it)
    with pytest.raises(dsr.StoreError, match="cannot be compared"):
        dsr.merge([both, other])
    with pytest.raises(ValueError, match="lack the table of its cost"):
        dsr.compare(both)


@pytest.mark.parametrize("other", [dict(network=RING + np.eye(5)), {}])
def test_another_network_is_refused(stores, other):
    paths = stores(dict(network=RING), other)
    with pytest.raises(dsr.StoreError, match="network is"):
        dsr.merge(paths)
    with pytest.raises(dsr.StoreError, match="network is"):
        dsr.sweep(**CELL | other, store=paths[0])
