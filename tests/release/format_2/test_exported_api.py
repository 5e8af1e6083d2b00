"""A program for the C API of format 2's release still compiles, and prints what it did there."""

import pytest
from test_exported_api import words_and_numbers

from .trials import HERE, firmware


@pytest.mark.parametrize(
    ("model", "flags", "tolerance"), [("heater", [], 1e-6), ("process", ["--float32"], 1e-2)]
)
def test_the_firmware(program, here, model, flags, tolerance):
    words, numbers = words_and_numbers((HERE / f"recorded/{model}_firmware.txt").read_text())
    expected = words, pytest.approx(numbers, tolerance, tolerance)
    assert words_and_numbers(firmware(program, model, here, *flags)) == expected
