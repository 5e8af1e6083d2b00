import shutil
import sys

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


def test_fetch_content_from_a_git_url(run, root, here):
    commit = run("git", "-C", root, "rev-parse", "HEAD").stdout.strip()
    build_and_run_consumer(run, root, f"-DKEEDMD_URL={root.as_uri()}", f"-DKEEDMD_TAG={commit}")


def test_the_debian_package_runs_the_demonstration(run, program, here):
    run("cpack", "--config", program.parent / "CPackConfig.cmake", "-B", here)
    (package,) = here.glob("keedmd_*.deb")
    assert "libtbb" in run("dpkg-deb", "--field", package, "Depends").stdout
    run("dpkg-deb", "--extract", package, "root")
    assert "KEEDMD (default)" in run("root/usr/bin/keedmd", "demo", "analytic").stdout


def test_a_wheel_built_from_the_source_distribution_works_in_a_clean_environment(run, root, here):
    run(sys.executable, "-m", "build", "--outdir", "dist", root)
    run(sys.executable, "-m", "venv", "clean")
    run("clean/bin/pip", "install", *here.glob("dist/*.whl"))
    fit = "import keedmd; print(keedmd.fit(keedmd.System('pendulum').simulate(5), method='dmdc'))"
    assert "dmdc" in run("clean/bin/python", "-c", fit).stdout
    assert "KEEDMD (default)" in run("clean/bin/keedmd", "demo", "analytic").stdout
