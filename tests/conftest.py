import os
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PROGRAM = Path(os.environ.get("KEEDMD_PROGRAM", ROOT / "build" / "keedmd")).resolve()


def _run(*words, status=0, **options):
    done = subprocess.run([str(w) for w in words], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stdout[-3000:] + done.stderr[-3000:]
    return done


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def program():
    return PROGRAM


@pytest.fixture(scope="session")
def run():
    """Runs a command, and checks its exit status."""
    return _run


@pytest.fixture(scope="session")
def cli():
    """Runs the keedmd program of the C++ build."""
    return lambda *words, **options: _run(PROGRAM, *words, **options)


@pytest.fixture(scope="session")
def fixtures():
    """Models of the pendulum, one of each kind."""
    return ROOT / "tests" / "fixtures" / "v1"


@pytest.fixture(scope="session")
def demo(cli, tmp_path_factory):
    """The directory that the cart-pole demonstration writes, with its output as result.json."""
    folder = tmp_path_factory.mktemp("demo")
    (folder / "result.json").write_text(cli("demo", "cart-pole", "--json", "-o", folder).stdout)
    return folder


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path
