"""Stores of Brownian motion and of a user's own step."""

import json

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import dsr_dask as dsr
from tests.helpers import assert_same_bits, contents, run_python
from tests.own_steps import either_way, halve, langevin, tumble, walk

BROWNIAN = dict(process="brownian", diffusion=1, x_T=1)
FREE = BROWNIAN | dict(rate=2)
SHARP = BROWNIAN | dict(period=0.5)
WALK = dict(process=walk, p_r=0.2, x_T=2)
TRAP = dict(process=langevin, dt=0.1, rate=1, x_T=1, parameters={"k": 1})
GAMMA = BROWNIAN | dict(waiting_time=stats.gamma(2, scale=0.5))


def one_sided(memory, jump, x, N_r):
    return memory, x < 0


def pulled_by(k):
    def pull(x):
        return -k * x

    return pull


def walk_with(p):
    def step(x, rng, x_T):
        x[0] += 1 if rng.random() < p else -1
        return x[0] == x_T

    return step


def rule_at(edge):
    def beyond(memory, jump, x, N_r):
        return memory, x[0] < edge

    return beyond


def cost_of(unit):
    def fare(distance, beta):
        return unit * distance**beta

    return fare


@pytest.mark.parametrize(
    ("first", "more"),
    [
        (FREE, dict(rate=[1, 2])),
        (FREE, dict(diffusion=[1, 2.5], x_T=[0.5, 1])),
        (FREE, dict(drift=[0, 0.5], x_0=[0, 0.25], reset_time=[0, 1])),
        (FREE, dict(N_r=1)),
        (FREE, dict(lower=[None, -1.5])),
        (SHARP, dict(period=[0.5, 1])),
        (GAMMA, dict(x_T=[1, 2])),
        (WALK, dict(p_r=[0.1, 0.2], N_r=[1, 2], x_0=[0, 1])),
        (WALK, dict(protocol=["dynamic", "window"])),
        (TRAP, dict(dt=[0.05, 0.1], N_r=[1, 2])),
        (TRAP, dict(parameters={"k": [0.5, 1, 2]})),
    ],
)
def test_a_store_extends_and_tops_up_to_the_numbers_of_a_clean_run(store, first, more):
    small = dsr.sweep(**first, n=300, store=store)
    clean = dsr.sweep(**first | more, n=300)
    assert_same_bits(dsr.sweep(**first | more, n=300, store=store), clean)
    assert_same_bits(xr.open_zarr(store), clean)
    before = contents(store)
    assert_same_bits(dsr.sweep(**first, n=300, store=store), small)
    assert contents(store) == before
    for effort in (dict(n=1000), dict(rtol=0.02)):
        topped_up = dsr.sweep(**first | more, **effort, store=store)
        assert_same_bits(topped_up, dsr.sweep(**first | more, **effort))
    assert_same_bits(dsr.load(store), topped_up)


@pytest.mark.parametrize(
    ("first", "other"),
    [(TRAP, dict(N_r=3)), (TRAP, dict(protocol=["window"])), (TRAP, dict(protocol=[rule_at(0)]))],
)
def test_a_keyword_that_was_left_out_grows_into_a_list_without_its_default(store, first, other):
    old = dsr.sweep(**first, n=200, store=store)
    assert_same_bits(
        dsr.sweep(**first | other, n=200, store=store), dsr.sweep(**first | other, n=200)
    )
    assert_same_bits(dsr.sweep(**first, n=200, store=store), old)
    assert dsr.load(store).status.values.ravel().tolist() == ["ok", "ok"]


@pytest.mark.filterwarnings("ignore:.* cells are not ok")
@pytest.mark.parametrize(
    ("first", "more"),
    [
        (BROWNIAN | dict(method="exact"), dict(diffusion=[1, 2], cost_weight=[0, 1])),
        (BROWNIAN | dict(rtol=0.2), dict(diffusion=[1, 2], rtol=0.1)),
        (BROWNIAN | dict(rtol=0.2, protocol="sharp"), dict(x_0=[0, 0.5])),
        (BROWNIAN | dict(rtol=0.1, max_steps=10**5), dict(max_steps=10**9)),
        (dict(process=walk, x_T=2, rtol=0.3), dict(N_r=[1, 2], rtol=0.2)),
    ],
)
def test_optima_extend_and_top_up_to_those_of_a_clean_run(store, first, more):
    dsr.optimize(**first, store=store)
    clean = dsr.optimize(**first | more)
    assert_same_bits(dsr.optimize(**first | more, store=store), clean)
    assert_same_bits(dsr.load(store), clean)
    assert_same_bits(xr.open_zarr(store), clean)
    before = contents(store)
    assert_same_bits(dsr.optimize(**first | more, store=store), clean)
    with pytest.raises(dsr.StoreError, match=r"process is '\w+', not 'walker'"):
        dsr.optimize(x_T=2, method=first.get("method", "simulate"), store=store)
    assert contents(store) == before


def test_an_exact_store_extends(store):
    dsr.solve(**FREE, store=store)
    more = FREE | dict(rate=[1, 2], diffusion=[1, 3], drift=[0, -0.5], upper=[None, 4])
    xr.testing.assert_allclose(dsr.solve(**more, store=store), dsr.solve(**more), rtol=1e-12)


WALKER = dict(p_r=0.2, x_T=2)
AWAY = WALK | dict(process=dsr.Process(walk, start=[1]))
OWN_RULE = TRAP | dict(protocol=rule_at(0))
WITH_DEFAULT = dict(process=lambda x, rng, k=0.5: rng.random() < k, p_r=0.1)


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        (
            WALK | dict(process=walk_with(0.5)),
            WALK | dict(process=walk_with(0.6)),
            "step 'step' has changed",
        ),
        (WALK, WALK | dict(process=dsr.Process(walk, reset=halve)), "reset is None, not 'halve"),
        (WALK, AWAY, r"start is '\(0.0,\)', not '\(1.0,\)'"),
        (AWAY, AWAY | dict(x_0=0), "x_0 must be given in both calls or in neither"),
        (AWAY, AWAY | dict(x_0=[0, 1]), "x_0 must be given in both calls or in neither"),
        (
            OWN_RULE,
            TRAP | dict(protocol=rule_at(1)),
            "'beyond' is a different rule of that name[.]",
        ),
        (FREE | dict(cost=cost_of(1)), FREE | dict(cost=cost_of(2)), "cost 'fare' is a different"),
        (GAMMA, GAMMA | dict(waiting_time=stats.gamma(3)), r"waiting_time is 'gamma\(2.0, scale"),
        (FREE, SHARP, "resets are set by rate, not by period"),
        (FREE, GAMMA, "resets are set by rate, not by waiting_time"),
        (WALKER, WALK, "process is 'walker', not 'step'"),
        (FREE, WALKER, "process is 'brownian', not 'walker'"),
        (TRAP, TRAP | dict(dt=0.2), "dt is 0.1, not 0.2"),
        (TRAP, TRAP | dict(parameters={"k": 2}), "k is 1, not 2"),
        (WITH_DEFAULT | dict(parameters={"k": 0.2}), WITH_DEFAULT, r"parameters is \['k'\], not"),
    ],
)
def test_another_problem_is_refused_and_nothing_is_lost(tmp_path, store, first, second, cause):
    dsr.sweep(**first, n=100, store=store)
    before = contents(store)
    with pytest.raises(dsr.StoreError, match=cause) as refusal:
        dsr.sweep(**second, n=100, store=store)
    assert "Choose another path" in str(refusal.value) and contents(store) == before
    dsr.sweep(**second, n=100, seed=1, store=tmp_path / "other.zarr")
    with pytest.raises(dsr.StoreError, match="cannot be merged"):
        dsr.merge([store, tmp_path / "other.zarr"])


def test_a_force_is_known_with_the_values_that_it_closes_over(store):
    ds = dsr.solve(**FREE, force=pulled_by(1), store=store)
    assert_same_bits(dsr.solve(**FREE, force=pulled_by(1), store=store), ds)
    for other, cause in (pulled_by(2), "force 'pull' has changed"), (None, "force is 'pull"):
        with pytest.raises(dsr.StoreError, match=cause):
            dsr.solve(**FREE, force=other, store=store)


def test_stores_with_different_grids_merge(tmp_path):
    paths = [tmp_path / name for name in ("a.zarr", "b.zarr", "both.zarr")]
    first = dsr.sweep(**OWN_RULE, n=300, store=paths[0])
    more = OWN_RULE | dict(N_r=[1, 2], parameters={"k": [1, 1.5]})
    second = dsr.sweep(**more, n=100, seed=1, store=paths[1])
    pool = dsr.merge(paths[:2], store=paths[2])
    assert_same_bits(xr.open_zarr(paths[2]), pool)
    assert pool.n.squeeze().values.tolist() == [[400, 100], [100, 100]]
    expected = (3 * first.mfpt + second.mfpt.sel(N_r=1, k=1)) / 4
    assert pool.mfpt.sel(N_r=1, k=1).item() == pytest.approx(expected.item(), rel=1e-12)


SESSION = """
import json, numpy as np, dsr_dask as dsr
from scipy import stats
SPEED = np.array([1.0, 2.0])
def speed(): return SPEED[0]
def step(x, rng, dt, x_T):
    x[0] += speed() * dt * rng.exponential()
    return x[0] >= x_T
model = dict(process=step, dt=0.1, x_T=1, waiting_time=stats.expon(scale=2), store={store!r})
print(dsr.sweep(**model, n={n}).mfpt.item())
"""


def test_the_same_functions_resume_in_a_new_python(store, capsys):
    exec(SESSION.format(store=str(store), n=200), {})
    moved = "\n\n# A comment.\n" + SESSION.format(store=str(store), n=400)
    resumed = float(run_python(moved))
    exec(SESSION.format(store=None, n=400), {})
    assert resumed == float(capsys.readouterr().out.split()[-1])
    with pytest.raises(dsr.StoreError, match="step 'step' has changed"):
        exec(moved.replace("[1.0, 2.0]", "[1.5, 2.0]"), {})


def test_a_store_holds_digests_and_no_code(store):
    process = dsr.Process(tumble, start=either_way)
    dsr.sweep(process=process, dt=0.5, rate=1, x_T=1, parameters={"flips": 1}, n=50, store=store)
    arguments = json.loads(dsr.load(store).attrs["arguments"])
    assert arguments["step"].startswith("tumble, sha256 ") and arguments["parameters"] == ["flips"]
    assert not any(b"own_steps" in content for content in contents(store).values())


def force_of(names):
    return eval(f"lambda x, {', '.join(names)}: -x * ({' + '.join(names)})")


@pytest.mark.parametrize(
    "name",
    [
        *("mfpt", "MFPT", "Mfpt_se", "status", "N", "beta", "D", "x_t", "Rate", "p_r", "model_id"),
        *("seed", "rtol", "engine", "arguments", "step", "resets", "network", "Ledger"),
        *("cost_sha256", "../up", ".zattrs", "a b", "", "α", "k" * 300),
    ],
)
def test_a_name_that_a_result_or_store_cannot_hold_is_refused_early(store, name):
    with pytest.raises(ValueError, match=r"^parameters"):
        dsr.solve(**FREE, force=force_of(["k"]), parameters={name: 1}, store=store)
    assert not store.exists()


ODD = ["mode", "variables", "float", "p", "mu", "x_r", "jumps", "weight", "_k", "values"]


@pytest.mark.parametrize("value", [0.125, [0.125]])
def test_odd_names_are_stored_and_saved(store, tmp_path, value):
    model = FREE | dict(force=force_of(ODD), parameters=dict.fromkeys(ODD, value))
    ds = dsr.solve(**model, store=store)
    assert_same_bits(dsr.solve(**model, store=store), ds)
    assert_same_bits(xr.open_zarr(store), ds)
    assert all(np.ravel(ds[name]) == [0.125] for name in ODD)
    ds.to_netcdf(tmp_path / "copy.nc", engine="scipy")
    assert_same_bits(xr.load_dataset(tmp_path / "copy.nc"), ds)


@pytest.mark.parametrize("function", [dsr.sweep, dsr.sample])
@pytest.mark.parametrize("model", [GAMMA, OWN_RULE, WALK, FREE | dict(cost=cost_of(2))])
def test_results_save_in_other_formats(store, tmp_path, function, model):
    ds = function(**model, n=100, store=store)
    for number, result in enumerate((ds, dsr.load(store))):
        result.to_netcdf(tmp_path / f"{number}.nc", engine="scipy")
        result.to_zarr(tmp_path / f"{number}.zarr", zarr_format=2)
        assert_same_bits(xr.load_dataset(tmp_path / f"{number}.nc"), ds)
        assert_same_bits(xr.open_zarr(tmp_path / f"{number}.zarr"), ds)
