"""Where -o may lead."""

import json
import os
import subprocess

import pytest

SIMULATE = "simulate pendulum --episodes 4"
FIT = "fit log.csv --state theta,theta_dot --input torque --time time --method dmdc"


@pytest.fixture
def shell(run, program, here):
    """Runs a line of bash, in which `keedmd` is the program and log.csv a log."""
    environment = {**os.environ, "PATH": f"{program.parent}:{os.environ['PATH']}"}

    def line(text, **options):
        return run("bash", "-euo", "pipefail", "-c", text, env=environment, **options)

    line(f"keedmd {SIMULATE} -o log.csv")
    return line


@pytest.mark.parametrize(
    "output",
    [
        "- >>all",
        "/dev/stdout >>all",
        "all >>all",
        "/dev/stderr 2>>all",
        "/dev/fd/3 3>>all",
        "/proc/self/fd/3 3>>all",
        "link 3>>all",
        "/proc/$$/fd/4",
    ],
)
def test_a_descriptor_keeps_what_its_file_held(shell, here, output):
    (here / "all").write_text("earlier\n")
    (here / "link").symlink_to("/dev/fd/3")
    shell(f"exec 4>>all; keedmd {SIMULATE} -o {output}; echo later >&4")
    text = (here / "all").read_text()
    assert text.startswith("earlier\n" + (here / "log.csv").read_text())
    assert text.endswith("later\n")


def test_a_descriptor_is_written_where_it_stands(shell, here):
    shell(f"{{ echo earlier >&3; keedmd {SIMULATE} -o /dev/fd/3; echo later >&3; }} 3>all")
    assert (here / "all").read_text() == f"earlier\n{(here / 'log.csv').read_text()}later\n"


@pytest.mark.parametrize("output", ["-", "/dev/stdout", "/dev/fd/3 3>&1"])
def test_the_summary_stays_out_of_standard_output(shell, output):
    done = shell(f"keedmd {FIT} -o {output} | tee model.json")
    assert json.loads(done.stdout)["format"] == "keedmd-model"
    assert "Held-out RMSE" in done.stderr
    done = shell(f"keedmd predict model.json log.csv --horizon 1 -o {output}")
    assert {line.count(",") for line in done.stdout.splitlines()} == {4}


def test_pipes_are_written_in_place(shell, here):
    shell(f"mkfifo pipe; cat pipe >first & keedmd {SIMULATE} -o pipe; wait")
    shell(f"keedmd {SIMULATE} -o >(cat >second); wait $!")
    assert {(here / name).read_text() for name in ["first", "second"]} == {
        (here / "log.csv").read_text()
    }
    assert (here / "pipe").is_fifo()


def test_a_full_pipe_that_does_not_block_is_waited_for(cli, program, here):
    words = ["simulate", "pendulum", "-o"]
    cli(*words, "log.csv")
    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    with subprocess.Popen([program, *words, "-"], stdout=writer), open(reader) as pipe:
        os.close(writer)
        assert pipe.read() == (here / "log.csv").read_text()


def test_a_link_to_a_new_file_stays_a_link(shell, here):
    shell(f"ln -s new.csv link; keedmd {SIMULATE} -o link")
    assert (here / "new.csv").read_text() == (here / "log.csv").read_text()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"keedmd {SIMULATE} -o /dev/fd/3 3<log.csv", "Bad file descriptor"),
        (f"keedmd {SIMULATE} -o /dev/fd/77", "Bad file descriptor"),
        (f"ln -s loop loop; keedmd {SIMULATE} -o loop", "symbolic links"),
        (f"keedmd {FIT} -o - >>log.csv", "is also an input"),
        ("keedmd demo -o -", "must name a directory"),
    ],
)
def test_what_cannot_be_written_is_refused(shell, here, line, cause):
    before = (here / "log.csv").read_text()
    assert cause in shell(line, status=2).stderr
    assert (here / "log.csv").read_text() == before


@pytest.mark.toolchains
def test_the_folder_is_synced_after_the_file_takes_its_name(shell, here):
    shell(f"strace -y -e 'trace=fsync,/^rename' -o calls keedmd {SIMULATE} -o log.csv")
    *_, renamed, synced, _exit = (here / "calls").read_text().splitlines()
    assert renamed.startswith("rename")
    assert synced.startswith("fsync(")
    assert f"<{here}>" in synced
