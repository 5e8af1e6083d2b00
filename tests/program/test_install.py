import shutil
import sys
from pathlib import Path
from zipfile import ZipFile

import pytest

pytestmark = pytest.mark.toolchains


def build_and_run_consumer(run, root, *options):
    shutil.copytree(root / "tests/consumer", "source")
    run("cmake", "-S", "source", "-B", "build", "-G", "Ninja", *options)
    run("cmake", "--build", "build", "--target", "consumer")
    run("build/consumer")


def test_find_package_from_a_program_built_for_this_very_processor(run, root, program, here):
    run("cmake", "--install", program.parent, "--prefix", here / "prefix")
    build_and_run_consumer(
        run, root, f"-DCMAKE_PREFIX_PATH={here}/prefix", "-DCMAKE_CXX_FLAGS=-march=native"
    )


def test_fetch_content_from_a_git_url(run, root, here, monkeypatch):
    monkeypatch.delenv("CMAKE_CXX_COMPILER_LAUNCHER", raising=False)  # As on a new machine.
    commit = run("git", "-C", root, "rev-parse", "HEAD").stdout.strip()
    build_and_run_consumer(run, root, f"-DKEEDMD_URL={root.as_uri()}", f"-DKEEDMD_TAG={commit}")


def test_the_debian_package_runs_the_demonstration(run, program, here):
    run("cpack", "--config", program.parent / "CPackConfig.cmake", "-B", here)
    (package,) = here.glob("keedmd_*.deb")
    assert "libtbb" in run("dpkg-deb", "--field", package, "Depends").stdout
    run("dpkg-deb", "--extract", package, "root")
    assert "KEEDMD (default)" in run("root/usr/bin/keedmd", "demo", "analytic").stdout


@pytest.fixture
def shared_objects(here, monkeypatch):
    """Lets ccache see that a copy of the source under `here` is the one that is already built."""
    monkeypatch.setenv("CCACHE_BASEDIR", str(here))
    monkeypatch.setenv("TMPDIR", str(here))


FIT = """
from pathlib import Path

def loaded():
    return {line.split()[-1] for line in Path("/proc/self/maps").read_text().splitlines()}

import numpy
before = loaded()
import keedmd
assert keedmd.fit(keedmd.System("pendulum").simulate(5), method="edmd").dt == 0.01
print(*(path for path in loaded() - before if ".so" in path))
"""


@pytest.mark.usefixtures("shared_objects")
def test_the_wheel_needs_no_library_of_the_systems(run, root, here):
    run(sys.executable, "-m", "build", "--sdist", "--outdir", "dist", root)
    shutil.unpack_archive(*here.glob("dist/*.tar.gz"), here)
    run(*here.glob("keedmd-*/scripts/wheel"), "dist")
    (wheel,) = here.glob("dist/*.whl")
    verdict = " ".join(run(sys.executable, "-m", "auditwheel", "show", wheel).stdout.split())
    assert 'consistent with the following platform tag: "manylinux' in verdict

    run(sys.executable, "-m", "venv", "clean")
    run("clean/bin/pip", "install", "--no-compile", wheel)
    libraries = run("clean/bin/python", "-c", FIT).stdout.split()
    outside = {Path(path).name.split(".")[0] for path in libraries if str(here) not in path}
    assert outside <= {"libstdc++", "libgcc_s", "libresolv", "libz"}  # Which manylinux promises.
    assert "KEEDMD (default)" in run("clean/bin/keedmd", "demo", "analytic").stdout

    licences = " ".join(name for name in ZipFile(wheel).namelist() if "/licenses/" in name)
    for part in ["LICENSE", "fmt", "tbb", "toml", "matio", "hdf5", "eigen", "chart", "nanobind"]:
        assert part in licences


@pytest.mark.usefixtures("shared_objects")
def test_pip_installs_from_a_git_url(run, root, here):
    commit = run("git", "-C", root, "rev-parse", "HEAD").stdout.strip()
    options = ["--no-deps", "--target", "site", "--config-settings=build-dir=build-python"]
    run(sys.executable, "-m", "pip", "install", *options, f"git+{root.as_uri()}@{commit}")
    assert str(here) in run(sys.executable, "-c", FIT, cwd="site").stdout


def test_chart_js_may_lie_anywhere(run, root, here):
    (here / "own.js").write_text("// A chart library of our own.")
    words = ["cmake", "-S", root, "-B", "build", "-G", "Ninja", "-DBUILD_TESTING=OFF"]
    assert "must be the file" in run(*words, "-DKEEDMD_CHART_JS=/absent.js", status=1).stderr
    run(*words, f"-DKEEDMD_CHART_JS={here}/own.js")
    assert "of our own" in (here / "build/src/embedded_files.cpp").read_text()
