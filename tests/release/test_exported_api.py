"""A program for the C API of release 0.1 still compiles, and prints what it did there."""

import pytest
from experiments import HERE, MODELS


def words_and_numbers(text):
    words = text.split()
    return [w for w in words if w[0].isalpha()], [float(w) for w in words if not w[0].isalpha()]


@pytest.mark.parametrize(("flags", "tolerance"), [([], 1e-8), (["--float32"], 1e-3)])
def test_the_firmware(cli, run, here, flags, tolerance):
    settings = [MODELS["derived"], "--mpc", HERE / "firmware.toml"]
    cli("export", *settings, "--name", "arm", *flags, "-o", "out")
    run("cc", "-std=c99", "-Wall", "-Werror", "-Iout", "-c", HERE / "firmware.c")
    run("c++", "-std=c++17", "-fno-exceptions", "-fno-rtti", "-c", "out/arm.cpp")
    run("cc", "firmware.o", "arm.o", "-lm", "-o", "firmware")
    words, numbers = words_and_numbers((HERE / "recorded/firmware.txt").read_text())
    expected = words, pytest.approx(numbers, tolerance, tolerance)
    assert words_and_numbers(run("./firmware").stdout) == expected
