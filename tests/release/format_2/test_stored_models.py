"""The models of format 2 open whole, and predict and control as they did in their release."""

import json

import numpy as np
import pytest
from test_stored_models import differences

from .trials import HERE, MODELS, PLANTS, closed_loop, record, settings

# The release's default was a whole search within the step, after every jump.
WHOLE_SEARCH = "search_iterations = 10000\n"
# A nonlinear model's soft weights are scaled less often, and a brief iteration clips its inputs.
INEXACT = ["bound_confidence", "iterated"]


def recorded(model):
    return json.loads((HERE / "recorded" / f"{model}.json").read_text(), parse_int=float)


def assert_alike(found, expected, model, share):
    """The same statuses, and inputs that differ by this share of their reach in the mean."""
    assert [row[-1] for row in found] == [row[-1] for row in expected]
    gaps = np.subtract([row[:-1] for row in found], [row[:-1] for row in expected])
    assert np.mean(abs(gaps)) < share * PLANTS[model].reach


@pytest.mark.parametrize("model", sorted(MODELS))
def test_it_behaves_as_in_the_release(program, here, model):
    expected = recorded(model)
    found = record(program, model, here, WHOLE_SEARCH)
    for case in INEXACT if expected["inspect"]["dynamics"] == "nonlinear" else []:
        assert_alike(found[case], expected.pop(case), model, 0.002)
    first = [next(differences(found[key], value, key), None) for key, value in expected.items()]
    assert [difference for difference in first if difference] == []


@pytest.mark.parametrize("model", sorted(MODELS))
def test_the_bounded_search_controls_much_the_same(program, here, model):
    expected = recorded(model)
    for case in expected.keys() & settings(PLANTS[model]).keys():
        assert_alike(closed_loop(program, model, case, here), expected[case], model, 0.03)
