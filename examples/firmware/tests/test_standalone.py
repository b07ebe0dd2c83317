"""Planning, measuring and estimating, all on the device."""

import csv
import itertools
import random

import pytest
from harness import BOARDS, END, ENTROPY, FLASH, KIB, M0, RAM, assert_near, events_of, geodp

# The micro:bit has 16 KiB of RAM, too little to plan in.
large_boards = pytest.mark.parametrize("board", [b for b in BOARDS if b != M0], ids=lambda board: board.name)


@large_boards
def test_planning_on_the_device_fits_and_is_as_accurate(board, figure):
    run = board.boot("planning")
    on_device = geodp("inspect", run.save("plan"), "--rho", 0.5)
    on_host = geodp("plan", "prefix:32", "--method", "gaussian", "--rho", 0.5)
    assert on_device["total_variance"] == pytest.approx(on_host["total_variance"], rel=1e-3)
    assert run.number("plan_stack") <= run.number("small_stack") + 64
    figure("Instructions to plan `prefix:32`", run.number("plan_instructions"))
    figure("Stack to plan", run.number("plan_stack"), 10 * KIB)
    figure("RAM to plan, with the stack", run.number("buffers") + run.number("plan_stack"), 64 * KIB)
    figure("Flash to plan", board.sections("planning")[".geodp"], board.planning_limit * KIB)


@large_boards
def test_the_device_plans_measures_and_projects_alone(board, figure):
    readings = random.Random(3).choices(range(8, 20), k=35)
    events = events_of(readings) + END
    assert len(board.boot("standalone", events=events).serial.splitlines()) == 33
    run = board.boot("replayed-standalone", events=events, entropy=ENTROPY)
    rows = list(csv.DictReader(run.serial.splitlines()))
    answers, std_errors, nearest = ([float(row[key]) for row in rows] for key in ("answer", "std_error", "nearest"))
    truth = itertools.accumulate(readings.count(cell) for cell in range(32))
    assert_near({"answers": answers, "std_errors": std_errors}, truth)
    on_host = geodp("plan", "prefix:32", "--method", "gaussian", "--epsilon", 1, "--delta", 1e-6)
    assert sum(s * s for s in std_errors) == pytest.approx(on_host["total_variance"], rel=5e-3)
    # The nearest CDF is the monotone regression of the answers, clipped to the bound.
    mean = {(i, j): sum(answers[i : j + 1]) / (j + 1 - i) for j in range(32) for i in range(j + 1)}
    monotone = [max(min(mean[i, j] for j in range(k, 32)) for i in range(k + 1)) for k in range(32)]
    assert nearest == pytest.approx([min(max(value, 0), 40) for value in monotone], abs=0.25)
    figure("Flash of the whole standalone example", board.size("standalone", FLASH))
    figure("RAM of the whole standalone example", board.size("standalone", RAM), 64 * KIB)
