from pathlib import Path

import pytest
from command import geodp


@pytest.fixture
def beside_a_ledger(tmp_path, monkeypatch):
    """Works in a folder with `counts`, a `plan` for them, and a `ledger` with nothing spent."""
    monkeypatch.chdir(tmp_path)
    Path("counts").write_text("5\n0\n70\n900\n")
    geodp("plan", "prefix:4", "--rho=1", "-o", "plan")
    geodp("ledger", "ledger", "--epsilon=1", "--delta=1e-6")
