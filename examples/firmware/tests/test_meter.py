"""The meters, booted as they ship and with other plans, and the host's side of a fleet."""

import itertools
import random
import subprocess
import sys

import pytest
from harness import (
    BOARDS,
    BUILD,
    END,
    END_OF_PERIOD,
    ENTROPY,
    FLASH,
    GEODP,
    HOST,
    KIB,
    RAM,
    TESTS,
    TICK,
    TURN,
    Run,
    assert_near,
    events_of,
    geodp,
)

LIMIT = 96
PAYLOAD = 51
PLAN = BUILD / "meter.plan"
TERMS = ["--epsilon", "1", "--delta", "1e-6", "--contributions", str(LIMIT)]
PERIODS = [random.Random(seed).choices(range(6400), k=LIMIT) for seed in range(2)]
EVENTS = b"".join(events_of(period) + END_OF_PERIOD for period in PERIODS)

# Laplace noise has long tails. It passes this many standard errors by chance less than once in a million runs.
LAPLACE_BOUND = 14

# Each of the Rust meter's plans takes a build of its own, so its second one is for one board.
exact_meters = pytest.mark.parametrize(
    ("board", "program"),
    [*((board, "exact/replayed-meter") for board in BOARDS), (BOARDS[0], "exact/replayed-rust-meter")],
    ids=lambda value: getattr(value, "name", value),
)


def cdf(readings, width=100, bins=64):
    cells = [min(max(reading // width, 0), bins - 1) for reading in readings]
    return list(itertools.accumulate(cells.count(cell) for cell in range(bins)))


def collect(serial, folder):
    command = [sys.executable, TESTS.parent / "collect.py"]
    return subprocess.run(command, input=serial, text=True, cwd=folder, capture_output=True, check=False)


def frames(run):
    collected = collect(run.serial, run.folder)
    assert (collected.returncode, collected.stderr) == (0, "")
    return [run.folder / name for name in collected.stdout.split()]


def exact_answers(frame, plan="exact"):
    estimate = geodp("estimate", BUILD / plan / "meter.plan", frame, "--epsilon", 1e6, "--contributions", LIMIT)
    return [round(answer) for answer in estimate["answers"]]


def test_the_host_sums_what_the_meter_sends(board):
    run = board.boot("meter", events=EVENTS)
    files = frames(run)
    assert [file.name for file in files] == ["1-0.frame", "1-1.frame"]
    one, both = geodp("estimate", PLAN, files[0], *TERMS), geodp("estimate", PLAN, *files, *TERMS)
    assert_near(one, cdf(PERIODS[0]), LAPLACE_BOUND)
    assert_near(both, cdf(PERIODS[0] + PERIODS[1]), LAPLACE_BOUND)
    assert both["total_variance"] == pytest.approx(2 * one["total_variance"])
    assert (both["guarantee"]["contributions"], both["guarantee"]["enforced"]) == (LIMIT, True)


def test_the_boards_generator_gives_new_noise_at_each_boot(board):
    first, second = (board.boot("meter", events=END_OF_PERIOD).all("packet") for _ in range(2))
    assert first != second


def test_the_rust_meter_sends_what_the_c_meter_does(board):
    rust, c = (board.boot(name, events=EVENTS, entropy=ENTROPY) for name in ("replayed-rust-meter", "replayed-meter"))
    assert rust.serial == c.serial != ""


@pytest.mark.parametrize("program", ["rust-meter", "neighbour"])
def test_the_rust_meter_measures_alone_and_beside_the_c_library(board, program):
    first, _ = frames(board.boot(program, events=EVENTS))
    assert_near(geodp("estimate", PLAN, first, *TERMS), cdf(PERIODS[0]), LAPLACE_BOUND)


@exact_meters
def test_a_reading_out_of_range_counts_in_the_nearest_bin_and_a_tick_or_a_blank_in_none(board, program):
    events = events_of([99, 100, 6400, -3]) + TICK + events_of([2**31 - 1, -(2**31)]) + END_OF_PERIOD
    [frame] = frames(board.boot(program, events=events, entropy=ENTROPY))
    assert exact_answers(frame) == cdf([0, 100, 6399, 0, 6399])


@exact_meters
def test_only_a_periods_first_readings_count(board, program):
    run = board.boot(program, events=events_of(PERIODS[0] + PERIODS[1]) + END_OF_PERIOD + EVENTS, entropy=ENTROPY)
    assert [exact_answers(frame) for frame in frames(run)] == [cdf(PERIODS[0]), cdf(PERIODS[0]), cdf(PERIODS[1])]


@exact_meters
def test_a_long_frame_goes_in_parts_and_one_packet_at_each_turn(board, program):
    def packets(turns):
        return board.boot(program, events=TURN + events_of(PERIODS[0]) + END + turns * TURN, entropy=ENTROPY).all(
            "packet"
        )

    every = packets(8)
    assert 2 < len(every) < 8 and max(map(len, every)) == 2 * PAYLOAD
    assert [packets(turns) for turns in range(3)] == [every[:turns] for turns in range(3)]


def test_a_frame_waits_for_its_turn_even_across_a_reset(board):
    waiting = board.boot("replayed-meter", events=events_of(PERIODS[0]) + END, entropy=ENTROPY)
    assert waiting.serial == board.boot("replayed-meter", waiting.folder, events=TICK).serial == ""
    # With no entropy, it cannot have measured again.
    sent = board.boot("replayed-meter", waiting.folder, events=TURN, entropy=b"").all("packet")
    assert sent == HOST.boot("replayed-meter", events=EVENTS, entropy=ENTROPY).all("packet")[:1]


def test_readings_that_come_while_a_frame_waits_count_in_the_next_period():
    events = END + b"250 " + 8 * TURN + b"450 " + END_OF_PERIOD
    run = HOST.boot("exact/replayed-meter", events=events, entropy=ENTROPY)
    assert [exact_answers(frame) for frame in frames(run)] == [cdf([]), cdf([250, 450])]


def test_the_meter_keeps_its_stored_tally_and_period_across_a_reset(board):
    before = events_of(PERIODS[0]) + END_OF_PERIOD + events_of(PERIODS[1][:40]) + TICK
    first = board.boot("exact/replayed-meter", events=before, entropy=ENTROPY)
    after = events_of(PERIODS[1][40:]) + END_OF_PERIOD
    second = board.boot("exact/replayed-meter", first.folder, events=after, entropy=ENTROPY[64:])
    uninterrupted = HOST.boot("exact/replayed-meter", events=EVENTS, entropy=ENTROPY)
    assert first.serial + second.serial == uninterrupted.serial
    assert len(frames(uninterrupted)) == 2


@pytest.mark.parametrize(("old", "new"), [("exact", "exact-16"), ("exact-16", "exact")])
def test_an_update_drops_the_old_plans_tally_and_still_sends_its_frame(old, new):
    truth = {"exact": cdf([7]), "exact-16": cdf([7], 1, 16)}
    counting = HOST.boot(f"{old}/replayed-meter", events=END_OF_PERIOD + b"3 " + TICK, entropy=ENTROPY)
    [frame] = frames(HOST.boot(f"{new}/replayed-meter", counting.folder, events=b"7 " + END_OF_PERIOD))
    assert (frame.name, exact_answers(frame, new)) == ("1-1.frame", truth[new])

    waiting = HOST.boot(f"{old}/replayed-meter", events=b"7 " + END, entropy=ENTROPY)
    [frame] = frames(HOST.boot(f"{new}/replayed-meter", waiting.folder, events=8 * TURN, entropy=b""))
    assert (frame.name, exact_answers(frame, old)) == ("1-0.frame", truth[old])


@pytest.mark.parametrize("program", ["replayed-meter", "replayed-rust-meter"])
@pytest.mark.parametrize("entropy", [b"", bytes(64)], ids=["failing", "stuck"])
def test_a_meter_sends_nothing_without_entropy(board, program, entropy):
    assert board.boot(program, status=8, events=EVENTS, entropy=entropy).serial == ""


def test_a_repeated_tag_is_never_summed():
    first, second = (HOST.boot("meter", events=END_OF_PERIOD) for _ in range(2))
    torn = first.serial[:50]
    assert collect(torn + "\n" + torn + first.serial + first.serial, first.folder).stdout == "1-0.frame\n"
    assert collect(second.serial, first.folder).returncode == 1
    command = [GEODP, "estimate", PLAN, first.folder / "1-0.frame", *frames(second), *TERMS]
    refused = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (refused.returncode, refused.stdout) == (2, "") and "same tag" in refused.stderr


def test_parts_are_joined_in_any_order_and_only_when_all_have_come():
    run = HOST.boot("exact/replayed-meter", events=EVENTS, entropy=ENTROPY)
    lost, *others = run.serial.splitlines(keepends=True)
    random.Random(5).shuffle(others)
    collected = collect("".join(others + others[:2]), run.folder)
    assert (collected.stdout, collected.stderr) == ("1-1.frame\n", "1-0.frame still lacks a part\n")
    assert collect("".join([*others, lost]), run.folder).stdout == "1-0.frame\n"
    assert [exact_answers(run.folder / f"1-{period}.frame") for period in range(2)] == list(map(cdf, PERIODS))


# With small plans, so that there are few enough steps to cut at all of them.
@pytest.mark.parametrize(("program", "parts"), [("noisy-4/power-loss", 1), ("exact-16/power-loss", 2)])
def test_no_reset_yields_two_measurements_of_one_tally(program, parts):
    run = HOST.boot(program)
    assert run.number("steps") > 500 and run.number("resends") > 0 and run.number("parts") == parts
    twin = subprocess.run([HOST.image(program), "forgetful"], capture_output=True, text=True, check=False)
    assert twin.returncode == 1 and "two different measurements" in twin.stdout


def test_one_more_event_moves_the_tally_by_one_and_the_limit_holds_whenever_the_meter_resets():
    run = HOST.boot("one-more-event")
    assert (run.number("moved"), run.number("lost"), run.number("most")) == (1, 24, LIMIT)
    twin = subprocess.run([HOST.image("one-more-event"), "counting"], capture_output=True, text=True, check=True)
    assert Run(twin.stdout, run.folder).number("moved") == 32


def test_the_meter_fits(board, figure):
    figure("Flash of the whole meter, with its plan", board.size("meter", FLASH))
    figure("RAM of the whole meter, with its stack", board.size("meter", RAM), 3 * KIB)


def test_the_meter_stays_within_its_stack(board, figure):
    """Not every board faults when the stack overflows. The second boot resumes a stored tally."""
    first = board.boot("gauged-meter", events=EVENTS + TICK)
    second = board.boot("gauged-meter", first.folder, events=EVENTS)
    deepest = max(run.number("deepest_stack") for run in (first, second))
    figure("Stack that the whole meter uses", deepest, board.sections("meter")[".stack"])


def test_a_households_report_fits_one_packet(board, figure):
    days = 50
    run = board.boot("replayed-meter", events=days // 2 * EVENTS, entropy=random.Random(6).randbytes(64 * days))
    lengths = sorted(frame.stat().st_size for frame in frames(run))
    assert len(lengths) == days
    figure("Median report of the meter, for a household", lengths[days // 2])
    figure("Longest report of the meter, for a household", lengths[-1], PAYLOAD)
