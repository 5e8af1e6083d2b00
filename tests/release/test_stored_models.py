"""The models that release 0.1 stored open whole, and predict and control as they did there."""

import json

import pytest
from experiments import HERE, MODELS, record


def differences(found, expected, path=""):
    """Today's output may have more keys. Numbers may differ by rounding."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            yield from differences(found.get(key), value, f"{path}/{key}")
    elif isinstance(expected, list) and len(found) == len(expected):
        for i, value in enumerate(expected):
            yield from differences(found[i], value, f"{path}/{i}")
    elif found != (pytest.approx(expected, 1e-7, 1e-7) if type(expected) is float else expected):
        yield f"{path} is {found}, and was {expected}"


@pytest.mark.parametrize("model", sorted(MODELS))
def test_it_behaves_as_in_the_release(program, here, model):
    expected = json.loads((HERE / "recorded" / f"{model}.json").read_text(), parse_int=float)
    del expected["inspect"]["version"]  # That of the format which it would be saved in.
    found = record(program, model, here)
    first = [next(differences(found[key], value, key), None) for key, value in expected.items()]
    assert [difference for difference in first if difference] == []
