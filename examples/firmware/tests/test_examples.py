"""The examples, booted as they ship, and the host's side of a fleet."""

import csv
import itertools
import math
import random
import subprocess
import sys

import pytest
from harness import BOARDS, BUILD, END_OF_PERIOD, ENTROPY, GEODP, HOST, M0, TESTS, TICK, Run, geodp

KIB = 1024
FLASH, RAM = (".vectors", ".geodp", ".text", ".data"), (".stack", ".data", ".bss")
PLAN = BUILD / "meter.plan"
PERIODS = [bytes(random.Random(seed).choices(range(64), k=300)) for seed in range(2)]
EVENTS = b"".join(period + END_OF_PERIOD for period in PERIODS)


def cdf(events, bins):
    return list(itertools.accumulate(events.count(cell) for cell in range(bins)))


def assert_near(estimate, truth):
    """The bound fails by chance less than once in a million runs, for the programs that draw real entropy."""
    errors = [(a - t) / s for a, t, s in zip(estimate["answers"], truth, estimate["std_errors"], strict=True)]
    assert 0.01 < max(map(math.fabs, errors)) < 6.5


def collect(serial, folder):
    command = [sys.executable, TESTS.parent / "collect.py"]
    return subprocess.run(command, input=serial, text=True, cwd=folder, capture_output=True, check=False)


def test_the_host_sums_what_the_meter_sends(board):
    run = board.boot("meter", events=EVENTS)
    assert collect(run.serial, run.folder).stdout.split() == ["meter-0.measurement", "meter-1.measurement"]
    files = sorted(run.folder.glob("*.measurement"))
    one, both = geodp("estimate", PLAN, files[0]), geodp("estimate", PLAN, *files)
    assert_near(one, cdf(PERIODS[0], 64))
    assert_near(both, cdf(EVENTS, 64))
    assert both["total_variance"] == pytest.approx(2 * one["total_variance"])


def test_the_boards_generator_gives_new_noise_at_each_boot(board):
    first, second = (board.boot("meter", events=END_OF_PERIOD).all("measurement") for _ in range(2))
    assert first != second


def test_the_meter_keeps_its_stored_tally_and_period_across_a_reset(board):
    def interrupted(board):
        first = board.boot("replayed-meter", events=EVENTS[: 301 + 128] + TICK, entropy=ENTROPY)
        return first, board.boot("replayed-meter", first.folder, events=EVENTS[301 + 128 :], entropy=ENTROPY[64:])

    uninterrupted = HOST.boot("replayed-meter", events=EVENTS, entropy=ENTROPY)
    assert "".join(run.serial for run in interrupted(board)) == uninterrupted.serial
    assert len(uninterrupted.all("measurement")) == 2


@pytest.mark.parametrize("entropy", [b"", bytes(64)], ids=["failing", "stuck"])
def test_the_meter_sends_nothing_without_entropy(board, entropy):
    assert board.boot("replayed-meter", status=8, events=EVENTS, entropy=entropy).serial == ""


def test_a_repeated_tag_is_never_summed():
    first, second = (HOST.boot("meter", events=END_OF_PERIOD) for _ in range(2))
    torn = first.serial[:500]
    assert collect(torn + first.serial + torn + "\n" + first.serial, first.folder).stdout == "meter-0.measurement\n"
    assert collect(second.serial, first.folder).returncode == 1
    command = [GEODP, "estimate", PLAN, first.save("measurement"), second.save("measurement")]
    refused = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (refused.returncode, refused.stdout) == (2, "") and "meter-0" in refused.stderr


def test_no_reset_yields_two_measurements_of_one_tally():
    (BUILD / "tiny").mkdir()
    header = ["--emit-c", BUILD / "tiny/meter_plan.h", "--name", "meter", "--stripped"]
    geodp("plan", "prefix:4", "--method", "gaussian", "--rho", 0.5, *header)
    run = HOST.boot("power-loss")
    assert run.number("steps") > 2000 and run.number("resends") > 0
    twin = subprocess.run([HOST.image("power-loss"), "forgetful"], capture_output=True, text=True, check=False)
    assert twin.returncode == 1 and "two different measurements" in twin.stdout


def test_one_more_event_moves_the_tally_by_one_whenever_the_meter_resets():
    run = HOST.boot("one-more-event")
    assert (run.number("moved"), run.number("lost")) == (1, 24)
    twin = subprocess.run([HOST.image("one-more-event"), "counting"], capture_output=True, text=True, check=True)
    assert Run(twin.stdout, run.folder).number("moved") == 32


@pytest.mark.parametrize("program", ["replayed-meter", "replayed-rust-meter"])
def test_a_reading_out_of_range_counts_in_the_last_bin_and_a_tick_in_none(board, program):
    def sent(events):
        return board.boot(program, events=events + END_OF_PERIOD, entropy=ENTROPY).all("measurement")

    assert sent(bytes([5, 64]) + TICK + bytes([200])) == sent(bytes([5, 63, 63])) != sent(bytes([5, 63]))


@pytest.mark.parametrize("program", ["rust-meter", "neighbour"])
def test_the_rust_example_measures_alone_and_beside_the_c_library(board, program):
    assert_near(geodp("estimate", PLAN, board.boot(program, events=EVENTS).save("measurement")), cdf(PERIODS[0], 64))


def test_the_meter_fits(board, figure):
    sections = board.sections("meter")
    figure("Flash of the whole meter, with its plan", sum(sections.get(name, 0) for name in FLASH))
    figure("RAM of the whole meter, with its stack", sum(sections.get(name, 0) for name in RAM), 16 * KIB)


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
    events = bytes(random.Random(3).choices(range(8, 20), k=35))
    assert len(board.boot("standalone", events=events + END_OF_PERIOD).serial.splitlines()) == 33
    run = board.boot("replayed-standalone", events=events + END_OF_PERIOD, entropy=ENTROPY)
    rows = list(csv.DictReader(run.serial.splitlines()))
    answers, std_errors, nearest = ([float(row[key]) for row in rows] for key in ("answer", "std_error", "nearest"))
    truth = cdf(events, 32)
    assert_near({"answers": answers, "std_errors": std_errors}, truth)
    on_host = geodp("plan", "prefix:32", "--method", "gaussian", "--epsilon", 1, "--delta", 1e-6)
    assert sum(s * s for s in std_errors) == pytest.approx(on_host["total_variance"], rel=5e-3)
    # The nearest CDF is the monotone regression of the answers, clipped to the bound.
    mean = {(i, j): sum(answers[i : j + 1]) / (j + 1 - i) for j in range(32) for i in range(j + 1)}
    monotone = [max(min(mean[i, j] for j in range(k, 32)) for i in range(k + 1)) for k in range(32)]
    assert nearest == pytest.approx([min(max(value, 0), 40) for value in monotone], abs=0.25)
    sections = board.sections("standalone")
    figure("Flash of the whole standalone example", sum(sections.get(name, 0) for name in FLASH))
    figure("RAM of the whole standalone example", sum(sections.get(name, 0) for name in RAM), 64 * KIB)
