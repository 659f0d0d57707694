"""A speed-up means something only if the plain loop simulates the same model."""

import json
from pathlib import Path

import numpy as np
import pytest

from benchmarks import continuous, resets, space_loops

REFERENCE = json.loads((Path(__file__).parents[1] / "data" / "reference_general.json").read_text())
RULES = {"ageing": resets.ageing, "leftward": resets.leftward}
CASES = [(resets, case) for case in REFERENCE["resets"] if "cost" not in case["model"]] + [
    (space_loops, case)
    for case in REFERENCE["spaces"]
    if "protocol" not in case["model"] and case["mfpt"] < 1e4
]
CASES += [(continuous, case) for case in REFERENCE["continuous_time"][:3]]
CASES += [(continuous, case) for case in REFERENCE["continuous_space"][:2]]


@pytest.mark.slow
@pytest.mark.parametrize(("loops", "case"), CASES)
def test_a_plain_loop_meets_the_reference(loops, case):
    model = dict(case["model"])
    if model.get("protocol") in RULES:
        model["protocol"] = RULES[model["protocol"]]
    n = int(2e7 / case["mfpt"])
    _, times, costs = loops.plain_loop(**model)(n, np.random.default_rng(0))
    found = np.column_stack([times, costs])
    gap = abs(found.mean(axis=0) - [case["mfpt"], *case["cost_mean"]])
    assert (gap <= 4 * found.std(axis=0) / np.sqrt(n)).all()
