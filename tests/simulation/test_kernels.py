"""The fast kernel's parts, and its distributions against the reference walker."""

import random
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import dsr_dask as dsr
from dsr_dask._compile.jit import kernel
from dsr_dask._model.costs import Costs
from dsr_dask._model.processes.registry import grid_of
from dsr_dask._model.rules.protocol import as_protocol
from dsr_dask._simulation import reference
from dsr_dask._simulation.kernels import line
from dsr_dask._simulation.kernels.alias import Arena, build_alias
from dsr_dask._simulation.reducers import Tally
from dsr_dask._simulation.renewal.prices import FIRST_RESET_ROW, price_list
from dsr_dask._simulation.renewal.workspace import workspace
from dsr_dask._simulation.rng.xoshiro import fill_words
from tests.helpers import BETAS, REFERENCE, cell_of, run_away

CELLS = [
    dict(protocol="dynamic", p=0.5, p_r=0.1, N_r=3, x_T=3),
    dict(protocol="dynamic", p=0.55, p_r=0.6, N_r=1, x_T=-2),
    dict(protocol="window", p=0.45, p_r=0.2, N_r=2, x_T=3),
    dict(protocol="periodic", p=0.5, p_r=0.05, N_r=2, x_T=2),
    dict(protocol=run_away, p=0.5, p_r=1, N_r=3, x_T=4),
]


@kernel
def _words(state, words):
    fill_words(state, words, words.size)


@kernel
def _alias(codes, probabilities, count, arena):
    return build_alias(codes, probabilities, count, arena, 0)


def test_the_generator_is_xoshiro256_plus_plus():
    state, words = np.repeat(np.array([1, 2, 3, 4], np.uint64), 8), np.empty(48, np.uint64)
    _words(state, words)
    # The first outputs of the reference implementation from the state (1, 2, 3, 4).
    known = [
        41943041,
        58720359,
        3588806011781223,
        3591011842654386,
        9228616714210784205,
        9973669472204895162,
    ]
    assert words.reshape(6, 8).T.tolist() == [known] * 8


@given(st.lists(st.floats(1e-15, 1), min_size=1, max_size=200))
def test_alias_tables_give_each_outcome_its_probability(weights):
    probabilities, count = np.array(weights) / sum(weights), len(weights)
    arena = Arena.empty(1024)
    bits = _alias(np.arange(512), np.resize(probabilities, 512), count, arena)
    found = Counter()
    for column in range(2**bits):
        below = int(arena.words[2 * column]) >> bits
        above_code, below_code = arena.halves[4 * column + 2 : 4 * column + 4]
        found[below_code] += below
        found[above_code] += 2 ** (64 - bits) - below
    np.testing.assert_allclose(
        [found[k] / 2**64 for k in range(count)], probabilities, 1e-12, 2.0**-64
    )


@given(st.floats(0, 30))
def test_portable_prices_match_pow_and_exp(beta):
    distances = np.arange(1024, dtype=float)
    for cost, rate, expected in (
        ("power", beta, distances**beta),
        ("exponential", beta / 50, np.exp(beta / 50 * distances)),
    ):
        table = price_list(Costs.checked(cost, (rate,)), 0, 0).table
        np.testing.assert_allclose(table[0, FIRST_RESET_ROW:, 1][:1024], expected, 1e-13)


def tally_of(values):
    gaps = values - values.mean()
    return Tally(len(values), 0, np.array([[values.mean(), *((gaps**k).sum() for k in (2, 3, 4))]]))


@given(st.integers(0, 1000), st.integers(1, 99), st.sampled_from([0, 1e6]))
def test_tallies_add_like_their_samples(seed, cut, offset):
    values = offset + np.random.default_rng(seed).exponential(size=100)
    total = tally_of(values[:cut]) + tally_of(values[cut:])
    assert total.n == 100
    np.testing.assert_allclose(total.moments, tally_of(values).moments, 1e-7)


@pytest.mark.parametrize("cell", CELLS)
def test_the_kernel_and_the_reference_agree_in_distribution(cell):
    rng, rule = random.Random(1), {**cell, "protocol": as_protocol(cell["protocol"])}
    slow = np.array(
        [
            reference.time_and_costs(reference.search(**rule, rng=rng), (0, 1.5))
            for _ in range(20_000)
        ]
    )
    ds = dsr.sample(**cell, n=200_000, beta=(0, 1.5))
    fast = np.column_stack([ds.fpt, ds.cost])
    # The last one mixes time and cost, so it tests their joint distribution.
    for view in (
        lambda v: v[:, 0],
        lambda v: v[:, 1],
        lambda v: v[:, 2],
        lambda v: v[:, 2] / v[:, 0],
    ):
        assert stats.ks_2samp(view(slow).round(9), view(fast).round(9)).pvalue > 1e-3


@pytest.mark.slow
def test_the_reference_walker_matches_the_reference_values():
    entry, rng = REFERENCE["cells"][24], random.Random(2)
    rule = cell_of(entry) | {"protocol": as_protocol(entry["protocol"])}
    slow = np.array(
        [reference.time_and_costs(reference.search(**rule, rng=rng), BETAS) for _ in range(300_000)]
    )
    z = (slow.mean(0) - [entry["mfpt"], *entry["cost_mean"]]) / stats.sem(slow)
    assert np.abs(z).max() < 3.5


@pytest.mark.parametrize("scale", [least for least, _, _ in line._HORIZONS])
@pytest.mark.parametrize("cell", [*CELLS, dict(protocol="window", p=0.6, p_r=0.001, N_r=3, x_T=90)])
def test_every_horizon_gives_the_exact_distribution_of_the_time(cell, scale):
    n, source = 400_000, line.LineSimulator(grid_of(cell).process(0), Costs(), 3)
    times = source.rows(0, n, scale, 10**10)["time"].astype(int)
    expected = n * dsr.first_passage(**cell, t_max=times.max()).pmf.values
    seen, common = np.bincount(times), expected > 20
    assert not seen[expected == 0].any()
    bins = [np.r_[counts[common], n - counts[common].sum()] for counts in (seen, expected)]
    assert stats.chisquare(*bins).pvalue > 1e-4


def test_running_out_of_table_space_changes_nothing(monkeypatch):
    cell = grid_of(CELLS[0]).process(0)
    roomy = line.LineSimulator(cell, Costs((1.0,)), 0).rows(0, 5000, 2**15, 10**9)
    monkeypatch.setattr(workspace, "kernels", {})
    monkeypatch.setattr(workspace.buffers, "arena", lambda _: Arena.empty(2048))
    assert np.array_equal(
        line.LineSimulator(cell, Costs((1.0,)), 0).rows(0, 5000, 2**15, 10**9), roomy
    )


def test_resets_from_beyond_the_table_of_powers_are_priced():
    cell = dict(p=0.4, p_r=1e-4, N_r=1, x_T=1, beta=(0.5, 1))
    assert dsr.compare(dsr.sweep(**cell, n=100_000)).consistent
    assert dsr.sample(**cell, n=100).cost.sel(beta=1).max() > 2000
