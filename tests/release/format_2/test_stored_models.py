"""The models of format 2 open whole, and predict and control as they did in their release."""

import json

import pytest
from test_stored_models import differences

from .trials import HERE, MODELS, record


@pytest.mark.parametrize("model", sorted(MODELS))
def test_it_behaves_as_in_the_release(program, here, model):
    expected = json.loads((HERE / "recorded" / f"{model}.json").read_text(), parse_int=float)
    found = record(program, model, here)
    first = [next(differences(found[key], value, key), None) for key, value in expected.items()]
    assert [difference for difference in first if difference] == []
