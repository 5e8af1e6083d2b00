"""The manual's commands and examples run as they are printed."""

import json
import os
import re
import sys

import keedmd


def blocks(path, language):
    found = re.findall(rf"```{language}\n(.*?)```", path.read_text(), re.DOTALL)
    assert found
    return found


def test_the_guides_commands(run, root, program, here):
    path = f"{program.parent}:{os.environ['PATH']}"
    script = "".join(blocks(root / "docs/guide.md", "sh"))
    done = run("bash", "-euo", "pipefail", "-c", script, env={**os.environ, "PATH": path})
    assert re.findall(r",(ok|bad_measurement)\n", done.stdout) == [
        "ok",
        "ok",
        "bad_measurement",
        "ok",
        "ok",
    ]
    assert re.findall("Verdict: (.*)", done.stdout) == ["good", "good"]
    assert re.search(r"step in power .* outlet .*dead time 1[2-4] s", done.stderr)
    free_run = json.loads(
        run(program, "predict", "heater.json", "heater_test.csv", "--free-run", "--json").stdout
    )
    assert free_run["rmse"]["outlet"] < 0.13


def test_the_python_page(run, root, here):
    assert (
        "DMDc"
        in run(sys.executable, "-c", "".join(blocks(root / "docs/python.md", "python"))).stdout
    )


def test_the_settings_page(root, demo, here):
    (here / "mpc.toml").write_text(blocks(root / "docs/settings.md", "toml")[1])
    mpc = keedmd.Mpc.from_file(keedmd.Model.load(demo / "model.json"), "mpc.toml")
    mpc.step([0, 0, 0, 0])
    assert mpc.status == "ok"


def test_every_link_leads_somewhere(root):
    for page in [root / "README.md", *root.glob("docs/*.md")]:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", (page.parent / target).read_text(), re.MULTILINE)
                assert anchor in [
                    re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
                ]


def test_the_mujoco_pendulum_stays_up(run, root):
    example = root / "examples/gymnasium_control.py"
    results = json.loads(
        run(sys.executable, example, "pendulum", "--episodes", "3", "--json").stdout
    )
    assert results["pendulum"]["lifted"]["survived"] == 3
    assert results["pendulum"]["lifted"]["cost"] < 1.05 * results["pendulum"]["DMDc"]["cost"]
