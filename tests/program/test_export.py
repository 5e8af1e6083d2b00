import json
import re

import keedmd
import numpy as np
import pytest

STRICT = ["-O2", "-Wall", "-Wextra", "-Wpedantic", "-Werror"]
BARE = ["-std=c++17", "-fno-exceptions", "-fno-rtti", *STRICT]
CORTEX_M4F = ["-mcpu=cortex-m4", "-mthumb", "-mfloat-abi=hard", "-mfpu=fpv4-sp-d16"]
EVERYTHING = """
horizon = 15
control_horizon = 10
Q = [300, 10]
R = [0.1]
R_rate = [0.5]
u_min = [-9]
u_max = [9]
du_min = [-3]
du_max = [3]
x_min = [-inf, -0.6]
u_reference = [0.2]
riccati_terminal = true
offset_free = true
[[outputs]]
terms = {theta = 1, theta_dot = 0.1}
weight = 5
max = 2
"""


def build_example(run, name, *flags):
    run("cc", "-std=c99", *STRICT, "-c", f"out/{name}_example.c")
    run("c++", *BARE, *flags, "-c", f"out/{name}.cpp")
    run("cc", f"{name}.o", f"{name}_example.o", "-lm", "-o", name)  # With no C++ library at all.


def answers(done):
    lines = [line.split(",") for line in done.stdout.split()]
    return np.array([line[:-1] for line in lines], dtype=float), [line[-1] for line in lines]


def wandering(width):
    k = np.arange(150)[:, None]
    lines = [",".join(map(str, row)) for row in 0.8 * np.sin(0.03 * k + np.arange(width))]
    lines[40:43] = ["nan", "x", ""]
    lines[60:65] = ["0.1,0.1,0.1", "0.1 0.1", "0,1,0,1", "0.1,0.1x", "0.1," * 300]
    lines[70] = " " + lines[70].replace(",", " , ") + ",\r"
    return "\n".join(lines) + "\n"


@pytest.mark.parametrize("kind", ["dmdc", "edmd", "keedmd", "paper", "bilinear"])
def test_in_double_it_matches_the_library(cli, run, fixtures, here, kind):
    (here / "mpc.toml").write_text(EVERYTHING)
    settings = [fixtures / f"{kind}.json", "--mpc", "mpc.toml"]
    cli("export", *settings, "--name", "arm", "-o", "out")
    build_example(run, "arm")
    lines = wandering(1 if kind == "bilinear" else 2)
    expected, statuses = answers(cli("control", *settings, input=lines))
    found, found_statuses = answers(run("./arm", input=lines))
    assert found_statuses == statuses
    assert statuses.count("ok") == 142
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("kind", ["kalman", "extended"])
@pytest.mark.parametrize(("flags", "tolerance"), [([], 1e-7), (["--float32"], 0.01)])
def test_a_kalman_filter_matches_the_library(cli, run, fixtures, here, kind, flags, tolerance):
    (here / "mpc.toml").write_text(EVERYTHING)
    settings = [fixtures.parent / "v3" / f"{kind}.json", "--mpc", "mpc.toml"]
    cli("export", *settings, "--name", "arm", *flags, "-o", "out")
    build_example(run, "arm")
    assert not re.search(r"alloc|memalign|_Zn[wa]", run("nm", "-u", "arm.o").stdout)

    # A closed loop under a load, so that the inputs are not merely at their bounds.
    mpc = keedmd.Mpc.from_file(keedmd.Model.load(settings[0]), "mpc.toml")
    plant, rng = keedmd.System("pendulum"), np.random.default_rng(0)
    x, lines = np.array([0.2, 0.0]), []
    for k in range(150):
        y = np.full(2, np.nan) if k in (40, 41) else x + 0.002 * rng.standard_normal(2)
        lines.append(",".join(map(str, y)) + "\n")
        x = plant.step(x, mpc.step(y) + 0.5)
    expected, statuses = answers(cli("control", *settings, input="".join(lines)))
    found, found_statuses = answers(run("./arm", input="".join(lines)))
    assert found_statuses == statuses
    assert statuses.count("ok") == 148
    assert np.median(abs(expected)) < 2
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def test_two_controllers_link_and_names_cannot_inject_code(cli, run, fixtures, here):
    text = (fixtures / "dmdc.json").read_text()
    hostile = json.dumps("*/\n#error injected\n/* @ARRAYS@ \\")
    (here / "model.json").write_text(text.replace('"torque"', hostile))
    (here / "mpc.toml").write_text("Q = [300, 10]\nR = [0.1]\n")
    cli("export", "model.json", "--mpc", "mpc.toml", "--name", "a", "-o", "out")
    cli(
        "export",
        fixtures / "keedmd.json",
        "--mpc",
        "mpc.toml",
        "--name",
        "b",
        "--float32",
        "-o",
        "other",
    )
    (here / "both.c").write_text("""
        #include <stdio.h>
        #include "out/a.h"
        #include "other/b.h"
        static a_state a;
        static b_state b;
        int main(void) {
          double x[2] = {0.1, 0}, u, low = -1, high = 1, wide[2] = {9, 9};
          float y[2] = {0.1f, 0}, v, states[2 * (B_HORIZON + 1)], inputs[B_HORIZON];
          a_init(&a);
          b_init(&b);
          if (!a_set_input_bounds(&a, &low, &high) || a_set_state_bounds(&a, x, wide)) return 1;
          if (a_step(&a, x, 0, 0, &u) != A_OK || b_step(&b, y, 0, 0, &v) != B_OK) return 2;
          if (!b_plan(&b, states, inputs) || inputs[0] != v) return 3;
          printf("%g %g", u, v);
        }""")
    run("cc", *STRICT, "-c", "both.c")
    run("c++", *BARE, "both.o", "out/a.cpp", "other/b.cpp", "-o", "both")
    expected = keedmd.Mpc.from_file(keedmd.Model.load(fixtures / "keedmd.json"), "mpc.toml").step(
        [0.1, 0]
    )
    assert [float(u) for u in run("./both").stdout.split()] == pytest.approx(
        [-1, *expected], rel=1e-3
    )
    bad_name = ["export", "model.json", "--mpc", "mpc.toml", "--name", "a;b", "-o", "no"]
    assert "must be a letter" in cli(*bad_name, status=2).stderr


def closed_loop_sources(root, demo, here):
    reference = np.loadtxt(demo / "reference.csv", delimiter=",", skiprows=1)
    (here / "reference.inc").write_text(",\n".join(map(repr, reference.ravel().tolist())))
    mpc = keedmd.Mpc.from_file(keedmd.Model.load(demo / "model.json"), demo / "mpc.toml")
    cost = keedmd.System("cart-pole").track(reference, mpc)["cost"]
    return cost, ["-I.", "-Iout", root / "tests/embedded/closed_loop.cpp", "out/cart.cpp"]


@pytest.mark.parametrize(("flags", "tolerance"), [([], 1e-6), (["--float32"], 0.01)])
def test_the_cart_poles_closed_loop_on_the_host(cli, run, root, demo, here, flags, tolerance):
    settings = [demo / "model.json", "--mpc", demo / "mpc.toml"]
    cli("export", *settings, "--name", "cart", *flags, "-o", "out")
    cost, sources = closed_loop_sources(root, demo, here)
    run("c++", *BARE, *sources, "-o", "loop")
    assert int(run("./loop").stdout.split()[0]) / 1000 == pytest.approx(cost, rel=tolerance)
    if not flags:
        build_example(run, "cart")
        lines = wandering(4)
        found = answers(run("./cart", input=lines))[0]
        np.testing.assert_allclose(
            found, answers(cli("control", *settings, input=lines))[0], rtol=0, atol=1e-9
        )


def test_in_float_soft_bounds_that_cannot_be_met_still_give_a_plan(cli, run, demo, here):
    bounds = "x_min = [-0.5, -0.3, -inf, -inf]\nx_max = [0.5, 0.3, inf, inf]\nsoft_weight = 1e3\n"
    (here / "mpc.toml").write_text((demo / "mpc.toml").read_text() + bounds)
    settings = [demo / "model.json", "--mpc", "mpc.toml"]
    cli("export", *settings, "--name", "cart", "--float32", "-o", "out")
    build_example(run, "cart")
    states = np.random.default_rng(0).uniform(-1, 1, (200, 4)) * [0.7, 0.35, 1, 1]
    lines = "".join(",".join(map(str, row)) + "\n" for row in states)
    found, statuses = answers(run("./cart", input=lines))
    assert set(statuses) == {"ok"}
    assert np.quantile(abs(found - answers(cli("control", *settings, input=lines))[0]), 0.95) < 0.1


@pytest.fixture(scope="module")
def swing_up(cli, tmp_path_factory):
    """The model and the settings of a pendulum that has to swing to get up."""
    folder = tmp_path_factory.mktemp("swing_up")
    cli("simulate", "swing-up", "--episodes", 30, "-o", folder / "logs.csv")
    cli("fit", folder / "logs.csv", "--time", "time", "--episode", "episode", "--input", "torque",
        "--position", "theta", "--velocity", "theta_dot", "--angle", "theta", "--horizon", 20,
        "--dynamics", "nonlinear", "-o", folder / "model.json")  # fmt: skip
    bounds = "u_reference = [0]\nu_min = [-5]\nu_max = [5]\n"
    (folder / "mpc.toml").write_text("horizon = 50\nQ = [10, 0.1]\nR = [0.05]\n" + bounds)
    return [folder / "model.json", "--mpc", folder / "mpc.toml"]


def test_a_nonlinear_controller_matches_the_library(cli, run, here, swing_up):
    more = "adapt = true\nshortest_turn = true\nbound_confidence = 0.9\n"
    (here / "mpc.toml").write_text(more + EVERYTHING)
    settings = [swing_up[0], "--mpc", "mpc.toml"]
    cli("export", *settings, "--name", "arm", "-o", "out")
    build_example(run, "arm")
    expected, statuses = answers(cli("control", *settings, input=wandering(2)))
    found, found_statuses = answers(run("./arm", input=wandering(2)))
    assert found_statuses == statuses
    assert statuses.count("ok") == 142
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-6)


def test_an_exported_setter_gives_the_controller_of_the_same_settings(cli, run, fixtures, here):
    model = json.loads((fixtures.parent / "v3" / "kalman.json").read_text())
    model["frontiers"] = [[1, 0.1, -0.05, 0.05], [0, 1, -99, 99]]
    (here / "model.json").write_text(json.dumps(model))
    plain = "horizon = 30\nQ = [300, 1]\nR = [0.01]\nbound_confidence = 0.9\n"
    for name, bound in [("loose", 99), ("tight", 0.3)]:
        (here / f"{name}.toml").write_text(f"{plain}x_max = [{bound}, inf]\n")
        told = cli("export", "model.json", "--mpc", f"{name}.toml", "--name", name, "-o", name)
        assert ("also keeps" in told.stderr) == (name == "tight")
    (here / "both.c").write_text("""
        #include <math.h>
        #include <stdio.h>
        #include "loose/loose.h"
        #include "tight/tight.h"
        static loose_state loose;
        static tight_state tight;
        int main(void) {
          double x[2] = {0, 0}, target[2] = {0.25, 0}, u[3];
          double lower[2] = {-INFINITY, -INFINITY}, upper[2] = {0.3, INFINITY};
          loose_init(&loose);
          tight_init(&tight);
          loose_step(&loose, x, target, 1, u);
          loose_reset(&loose);
          if (!loose_set_state_bounds(&loose, lower, upper)) return 1;
          if (loose_step(&loose, x, target, 1, u + 1)) return 2;
          if (tight_step(&tight, x, target, 1, u + 2)) return 3;
          printf("%.12g %.12g %.12g", u[0], u[1], u[2]);
        }""")
    run("cc", *STRICT, "-c", "both.c")
    run("c++", *BARE, "both.o", "loose/loose.cpp", "tight/tight.cpp", "-o", "both")
    before, by_setter, by_settings = map(float, run("./both").stdout.split())
    assert by_setter == pytest.approx(by_settings, rel=1e-8)
    assert abs(before - by_settings) > 0.1 * abs(before)


def test_an_export_prepares_and_states_its_work(cli, run, here, swing_up):
    told = cli("export", *swing_up, "--name", "arm", "-o", "out").stdout
    most = int(re.search(r"work: .* at worst \((\d+) iterations", told)[1])
    assert re.search(r"usual step, and [\d. a-z]+ at worst", cli("inspect", swing_up[0]).stdout)
    (here / "twins.c").write_text("""
        #include <math.h>
        #include <stdio.h>
        #include "out/arm.h"
        static arm_state plain, prepared;
        int main(void) {
          double x[2] = {3, 0}, target[2] = {0, 0}, u, v;
          arm_init(&plain);
          arm_init(&prepared);
          for (int k = 0; k < 140; ++k) {
            arm_prepare(&prepared, target, 1);
            if (arm_step(&plain, x, target, 1, &u)) return 1;
            if (arm_step(&prepared, x, target, 1, &v)) return 2;
            printf("%d %d ", arm_iterations(&plain), arm_iterations(&prepared));
            printf("%.12g %g\\n", u - v, x[0]);
            x[1] += ARM_PERIOD * (9.81 * sin(x[0]) - 0.1 * x[1] + u);
            x[0] += ARM_PERIOD * x[1];
          }
        }""")
    run("cc", *STRICT, "-c", "twins.c")
    run("c++", *BARE, "twins.o", "out/arm.cpp", "-o", "twins")
    plain, prepared, gap, angle = np.loadtxt(run("./twins").stdout.splitlines()).T
    assert abs(gap).max() < 1e-6
    assert prepared.sum() < plain.sum()
    assert plain.max() <= most
    assert abs(angle[-1]) < 0.01


@pytest.mark.parametrize("flags", [[], ["--float32"]])
def test_bad_numbers_are_caught_under_fast_math(cli, run, fixtures, here, flags):
    (here / "mpc.toml").write_text(EVERYTHING)
    settings = [fixtures / "keedmd.json", "--mpc", "mpc.toml"]
    cli("export", *settings, "--name", "arm", *flags, "-o", "out")
    build_example(run, "arm", "-ffast-math")
    lines = "0.1,0\nnan,0\n0,inf\n-inf,0\n1e30,0\n0.2,0\n"
    found, statuses = answers(run("./arm", input=lines))
    assert statuses == ["ok", *4 * ["bad_measurement"], "ok"]
    np.testing.assert_allclose(found, answers(cli("control", *settings, input=lines))[0], atol=1e-2)


def on_a_cortex_m4f(cli, run, root, here, settings, sources):
    """The cost, and the mean and the largest number of instructions in a step."""
    told = cli("export", *settings, "--name", "cart", "--float32", "-o", "out").stdout
    board = root / "tests/embedded"
    compiler = ["arm-none-eabi-g++", *CORTEX_M4F, *BARE]
    run(*compiler, "-Wdouble-promotion", "-fstack-usage", "-c", "out/cart.cpp")
    # The linker script has 128 KB of flash and 64 KB of RAM, and there is no heap to link to.
    run(*compiler, "-nostartfiles", "-T", board / "board.ld", board / "startup.cpp", *sources,
        "cart.o", "-o", "loop.elf")  # fmt: skip
    machine = ["-M", "mps2-an386", "-nographic", "-semihosting", "-nic", "none", "-icount", "0"]
    emulated = run("qemu-system-arm", *machine, "-kernel", "loop.elf", input="", timeout=120)

    text, data, bss = map(int, run("arm-none-eabi-size", "loop.elf").stdout.split()[6:9])
    stack = sum(int(line.split("\t")[1]) for line in (here / "cart.su").read_text().splitlines())
    flash, ram = (
        1024 * float(re.search(rf"{word}: +([\d.]+)", told)[1]) for word in ["flash", "RAM"]
    )
    # The image also holds the simulated plant, and the arithmetic in double that it needs.
    own = int(run("arm-none-eabi-size", "cart.o").stdout.split()[6])
    assert own < flash < text + data
    assert 0.8 * ram < bss + stack < ram  # As if every function were on the stack at once.
    cost, mean, worst = map(int, (emulated.stdout + emulated.stderr).split()[-3:])
    return cost / 1000, mean, worst


@pytest.mark.toolchains
def test_the_cart_poles_closed_loop_on_a_cortex_m4f(cli, run, root, demo, here):
    expected, sources = closed_loop_sources(root, demo, here)
    settings = [demo / "model.json", "--mpc", demo / "mpc.toml"]
    cost, mean, _ = on_a_cortex_m4f(cli, run, root, here, settings, sources[:-1])
    assert cost == pytest.approx(expected, rel=0.01)
    assert 10_000 < mean < 50_000


@pytest.mark.toolchains
def test_a_controller_carries_only_the_code_that_it_uses(cli, run, fixtures, here):
    def built(settings):
        (here / "mpc.toml").write_text("horizon = 10\nQ = [300, 10]\nR = [0.1]\n" + settings)
        cli("export", fixtures / "dmdc.json", "--mpc", "mpc.toml", "--float32", "-o", "out")
        run("arm-none-eabi-g++", *CORTEX_M4F, *BARE, "-c", "out/controller.cpp")
        size = int(run("arm-none-eabi-size", "controller.o").stdout.split()[6])
        return size, run("arm-none-eabi-nm", "-C", "controller.o").stdout

    size, symbols = built("")
    assert not re.search(r"NonlinearStep|Riccati|\b(sin|cos|exp)f\b", symbols)
    assert size < 18_000 < built("adapt = true\n")[0]


@pytest.mark.toolchains
def test_a_swing_up_on_a_cortex_m4f(cli, run, root, here, swing_up):
    sources = ["-DSWING_UP", "-Iout", root / "tests/embedded/closed_loop.cpp"]
    cost, _, worst = on_a_cortex_m4f(cli, run, root, here, swing_up, sources)
    assert cost < 1.1 * 2397.5  # That of MPC on the true equations, solved to convergence.
    assert worst < 1_500_000


@pytest.mark.toolchains
def test_the_solver_on_arm64(run, root, here):
    gtest = "/usr/src/googletest/googletest"
    flags = [
        "aarch64-linux-gnu-g++",
        "-std=c++20",
        f"-I{root}/src",
        f"-I{gtest}",
        f"-I{gtest}/include",
    ]
    run(*flags, "-O2", "-c", root / "tests/runtime/qp_test.cpp")
    run(
        *flags,
        "-static",
        "qp_test.o",
        f"{gtest}/src/gtest-all.cc",
        f"{gtest}/src/gtest_main.cc",
        "-o",
        "qp",
    )
    assert re.search(r"PASSED  \] [1-9]", run("qemu-aarch64", "qp").stdout)
