"""Starts from no images, and ends with the table of figures."""

import shutil
from collections import defaultdict

import pytest
from harness import BOARDS, BUILD, KIB

FIGURES: dict[str, dict[str, str]] = defaultdict(dict)


def in_words(limit):
    return f"{limit:,}" if limit % KIB else f"{limit // KIB} KiB"


def pytest_sessionstart():
    shutil.rmtree(BUILD, ignore_errors=True)
    BUILD.mkdir(parents=True)


@pytest.fixture(params=BOARDS, ids=lambda board: board.name)
def board(request):
    return request.param


@pytest.fixture
def figure(board):
    """Puts a number in the table, and fails if it passes its limit."""

    def record(name, value, limit=None):
        FIGURES[name][board.core] = f"{value:,}" if limit is None else f"{value:,} of {in_words(limit)}"
        assert value > 0 and (limit is None or value <= limit), f"{name} is {value}"

    return record


def pytest_terminal_summary(terminalreporter):
    rows = [["", *(board.core for board in BOARDS)], ["---", *["---:"] * len(BOARDS)]]
    for name, values in FIGURES.items():
        rows.append([name, *(values.get(board.core, "") for board in BOARDS)])
    for row in rows:
        terminalreporter.write_line(f"| {' | '.join(row)} |")
