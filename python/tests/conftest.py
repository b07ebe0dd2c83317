import signal
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.fixture
def root():
    return Path(__file__).resolve().parents[2]


@pytest.fixture
def people(root):
    return root / "examples/data/people.csv"


@pytest.fixture
def domain(root):
    return root / "examples/data/people-domain.json"


@pytest.fixture
def command(tmp_path):
    """Runs the command that the wheel installs."""
    program = Path(sys.executable).with_name("geodp")
    return lambda *words: (
        subprocess.run([program, *map(str, words)], cwd=tmp_path, check=True, capture_output=True).stdout
    )


@pytest.fixture
def default_interrupt():
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
