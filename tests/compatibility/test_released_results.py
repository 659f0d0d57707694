"""A released call keeps its dimensions and, seed for seed, its numbers."""

import json

import numpy as np
import pytest

from tests.compatibility.released_calls import CALLS, RESULTS, summary

RELEASED = json.loads(RESULTS.read_text())


@pytest.mark.parametrize("name", CALLS)
def test_a_call_gives_what_it_gave_when_it_was_released(name):
    found = summary(name)
    for variable, (dims, values) in RELEASED[name].items():
        assert found[variable][0] == dims, variable
        if isinstance(values[0], float):
            np.testing.assert_allclose(found[variable][1], values, 1e-9, 1e-14, err_msg=variable)
        else:
            assert found[variable][1] == values, variable
