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
    M0,
    PROVISION,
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
TERMS = ["--epsilon", "4", "--delta", "1e-6", "--share", "1/365", "--contributions", str(LIMIT)]
PERIODS = [random.Random(seed).choices(range(6400), k=LIMIT) for seed in range(2)]
EVENTS = b"".join(events_of(period) + END_OF_PERIOD for period in PERIODS)

DAMAGED = 5
MISMATCH = 7
EXHAUSTED = 66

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


def new_meter(board, program, events, **others):
    """Boots it for the first time, at the factory."""
    return board.boot(program, events=PROVISION + events, **others)


def exact_answers(frame, plan="exact"):
    terms = ["--epsilon", 1e6, "--share", "1/8", "--contributions", LIMIT]
    estimate = geodp("estimate", BUILD / plan / "meter.plan", frame, *terms)
    return [round(answer) for answer in estimate["answers"]]


def test_the_host_sums_what_the_meter_sends(board):
    run = new_meter(board, "meter", EVENTS)
    files = frames(run)
    assert [file.name for file in files] == ["1-0.frame", "1-1.frame"]
    one, both = geodp("estimate", PLAN, files[0], *TERMS), geodp("estimate", PLAN, *files, *TERMS)
    assert_near(one, cdf(PERIODS[0]))
    assert_near(both, cdf(PERIODS[0] + PERIODS[1]))
    assert both["total_variance"] == pytest.approx(2 * one["total_variance"])
    assert (both["guarantee"]["contributions"], both["guarantee"]["enforced"]) == (LIMIT, True)


def test_the_boards_generator_gives_new_noise_at_each_boot(board):
    first, second = (new_meter(board, "meter", END_OF_PERIOD).all("packet") for _ in range(2))
    assert first != second


def test_the_rust_meter_sends_what_the_c_meter_does(board):
    rust, c = (new_meter(board, name, EVENTS, entropy=ENTROPY) for name in ("replayed-rust-meter", "replayed-meter"))
    assert rust.serial == c.serial != ""


@pytest.mark.parametrize("program", ["rust-meter", "neighbour"])
def test_the_rust_meter_measures_alone_and_beside_the_c_library(board, program):
    first, _ = frames(new_meter(board, program, EVENTS))
    assert_near(geodp("estimate", PLAN, first, *TERMS), cdf(PERIODS[0]))


@exact_meters
def test_a_reading_out_of_range_counts_in_the_nearest_bin_and_a_tick_or_a_blank_in_none(board, program):
    events = events_of([99, 100, 6400, -3]) + TICK + events_of([2**31 - 1, -(2**31)]) + END_OF_PERIOD
    [frame] = frames(new_meter(board, program, events, entropy=ENTROPY))
    assert exact_answers(frame) == cdf([0, 100, 6399, 0, 6399])


@exact_meters
def test_only_a_periods_first_readings_count(board, program):
    run = new_meter(board, program, events_of(PERIODS[0] + PERIODS[1]) + END_OF_PERIOD + EVENTS, entropy=ENTROPY)
    assert [exact_answers(frame) for frame in frames(run)] == [cdf(PERIODS[0]), cdf(PERIODS[0]), cdf(PERIODS[1])]


@exact_meters
def test_a_long_frame_goes_in_parts_and_one_packet_at_each_turn(board, program):
    def packets(turns):
        return new_meter(board, program, TURN + events_of(PERIODS[0]) + END + turns * TURN, entropy=ENTROPY).all(
            "packet"
        )

    every = packets(8)
    assert 2 < len(every) < 8 and max(map(len, every)) == 2 * PAYLOAD
    assert [packets(turns) for turns in range(3)] == [every[:turns] for turns in range(3)]


def test_a_frame_waits_for_its_turn_even_across_a_reset(board):
    waiting = new_meter(board, "replayed-meter", events_of(PERIODS[0]) + END, entropy=ENTROPY)
    assert waiting.serial == board.boot("replayed-meter", waiting.folder, events=TICK).serial == ""
    # With no entropy, it cannot have measured again.
    sent = board.boot("replayed-meter", waiting.folder, events=TURN, entropy=b"").all("packet")
    assert sent == new_meter(HOST, "replayed-meter", EVENTS, entropy=ENTROPY).all("packet")[:1]


def test_readings_that_come_while_a_frame_waits_count_in_the_next_period():
    events = END + b"250 " + 8 * TURN + b"450 " + END_OF_PERIOD
    run = new_meter(HOST, "exact/replayed-meter", events, entropy=ENTROPY)
    assert [exact_answers(frame) for frame in frames(run)] == [cdf([]), cdf([250, 450])]


@exact_meters
def test_the_meter_keeps_its_stored_tally_and_period_across_a_reset(board, program):
    before = events_of(PERIODS[0]) + END_OF_PERIOD + events_of(PERIODS[1][:40]) + TICK
    first = new_meter(board, program, before, entropy=ENTROPY)
    after = events_of(PERIODS[1][40:]) + END_OF_PERIOD
    second = board.boot(program, first.folder, events=after, entropy=ENTROPY[64:])
    uninterrupted = new_meter(HOST, "exact/replayed-meter", EVENTS, entropy=ENTROPY)
    assert first.serial + second.serial == uninterrupted.serial
    assert len(frames(uninterrupted)) == 2


@pytest.mark.parametrize(("old", "new"), [("exact", "exact-24"), ("exact-24", "exact")])
def test_an_update_drops_the_old_plans_tally_and_still_sends_its_frame(old, new):
    truth = {"exact": cdf([7]), "exact-24": cdf([7], 1, 24)}
    counting = new_meter(HOST, f"{old}/replayed-meter", END_OF_PERIOD + b"3 " + TICK, entropy=ENTROPY)
    [frame] = frames(HOST.boot(f"{new}/replayed-meter", counting.folder, events=b"7 " + END_OF_PERIOD))
    assert (frame.name, exact_answers(frame, new)) == ("1-1.frame", truth[new])

    waiting = new_meter(HOST, f"{old}/replayed-meter", b"7 " + END, entropy=ENTROPY)
    [frame] = frames(HOST.boot(f"{new}/replayed-meter", waiting.folder, events=8 * TURN, entropy=b""))
    assert (frame.name, exact_answers(frame, old)) == ("1-0.frame", truth[old])


@pytest.mark.parametrize("program", ["replayed-meter", "replayed-rust-meter"])
@pytest.mark.parametrize("entropy", [b"", bytes(64)], ids=["failing", "stuck"])
def test_a_meter_sends_nothing_without_entropy(board, program, entropy):
    assert new_meter(board, program, EVENTS, status=8, entropy=entropy).serial == ""


def test_a_repeated_tag_is_never_summed():
    first, second = (new_meter(HOST, "meter", END_OF_PERIOD) for _ in range(2))
    torn = first.serial[:50]
    assert collect(torn + "\n" + torn + first.serial + first.serial, first.folder).stdout == "1-0.frame\n"
    assert collect(second.serial, first.folder).returncode == 1
    command = [GEODP, "estimate", PLAN, first.folder / "1-0.frame", *frames(second), *TERMS]
    refused = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (refused.returncode, refused.stdout) == (2, "") and "same tag" in refused.stderr


def test_parts_are_joined_in_any_order_and_only_when_all_have_come():
    run = new_meter(HOST, "exact/replayed-meter", EVENTS, entropy=ENTROPY)
    lost, *others = run.serial.splitlines(keepends=True)
    random.Random(5).shuffle(others)
    collected = collect("".join(others + others[:2]), run.folder)
    assert (collected.stdout, collected.stderr) == ("1-1.frame\n", "1-0.frame still lacks a part\n")
    assert collect("".join([*others, lost]), run.folder).stdout == "1-0.frame\n"
    assert [exact_answers(run.folder / f"1-{period}.frame") for period in range(2)] == list(map(cdf, PERIODS))


# The micro:bit's emulated generator would take minutes.
@pytest.mark.parametrize("board", [board for board in BOARDS if board != M0], ids=lambda board: board.name)
@pytest.mark.parametrize("program", ["meter", "rust-meter"])
def test_a_meter_runs_for_a_year_through_resets_and_then_stops(board, program):
    chance = random.Random(7)
    days = [chance.choices(range(6400), k=4) for _ in range(365)]
    # The power goes off when a boot's events run out: while counting, while a frame waits, or between two days.
    words = [word for day in days for word in (events_of(day[:2]) + TICK, events_of(day[2:]) + END, 2 * TURN)]
    cuts = [0, *sorted(chance.sample(range(1, len(words) - 3), 12)), len(words)]
    *earlier, last = (b"".join(words[start:stop]) for start, stop in itertools.pairwise(cuts))
    runs = [new_meter(board, program, earlier[0])]
    folder = runs[0].folder
    runs += [board.boot(program, folder, events=events) for events in earlier[1:]]
    runs.append(board.boot(program, folder, EXHAUSTED, events=last + EVENTS))

    files = frames(Run("".join(run.serial for run in runs), folder))
    assert [file.name for file in files] == [f"1-{day}.frame" for day in range(365)]
    year = geodp("estimate", PLAN, *files, *TERMS)
    assert_near(year, cdf(list(itertools.chain(*days))))
    # A day has the variance of 365 releases at the whole total, and the year sums 365 days. Packing adds up to 1%.
    once = geodp("inspect", PLAN, "--epsilon", 4, "--delta", 1e-6, "--contributions", LIMIT)["total_variance"]
    assert 1 <= year["total_variance"] / (365 * 365 * once) < 1.011

    flash = (folder / "flash").read_bytes()
    assert board.boot(program, folder, EXHAUSTED, events=TICK + EVENTS).serial == ""
    assert board.boot(program, folder, 1, events=PROVISION + EVENTS).serial == ""
    assert (folder / "flash").read_bytes() == flash


@pytest.mark.parametrize("program", ["meter", "rust-meter"])
def test_missing_or_damaged_flash_stops_a_meter(board, program):
    missing = board.boot(program, status=DAMAGED, events=EVENTS)
    assert missing.serial == "" and not (missing.folder / "flash").exists()
    flash = bytearray((new_meter(board, program, EVENTS).folder / "flash").read_bytes())
    flash[flash.index(b"GEODPJRN") + 56] ^= 1
    damaged = board.boot(program, status=DAMAGED, events=EVENTS, flash=flash)
    assert damaged.serial == "" and (damaged.folder / "flash").read_bytes() == flash


def test_an_update_keeps_the_balance_and_cannot_change_the_total():
    days = 9 * END_OF_PERIOD
    first = new_meter(HOST, "exact/meter", 3 * END_OF_PERIOD)
    assert HOST.boot("meter", first.folder, MISMATCH, events=days).serial == ""
    # Five eighths are left: enough for a half, and then for one eighth.
    half = HOST.boot("exact-halves/meter", first.folder, EXHAUSTED, events=days)
    eighth = HOST.boot("exact-24/meter", first.folder, EXHAUSTED, events=days)
    assert [[file.name for file in frames(run)] for run in (half, eighth)] == [["1-3.frame"], ["1-4.frame"]]


def test_a_tally_that_nothing_can_pay_for_is_erased():
    folder = new_meter(HOST, "exact/meter", 5 * END_OF_PERIOD + b"7 " + TICK).folder
    assert b"GEODPNRW" in (folder / "flash").read_bytes()
    HOST.boot("exact-halves/meter", folder, EXHAUSTED, events=b"")
    assert b"GEODPNRW" not in (folder / "flash").read_bytes()


def cut_power(program, *arguments):
    return subprocess.run([HOST.build(program), *arguments], capture_output=True, text=True, check=False)


# With small plans, so that there are few enough steps to cut at all of them.
@pytest.mark.parametrize(
    ("program", "erasing", "parts"), [("noisy-4/power-loss", "forwards", 1), ("exact-24/power-loss", "backwards", 2)]
)
def test_no_reset_yields_an_unpaid_measurement_or_two_of_one_tally(program, erasing, parts):
    done = cut_power(program, erasing)
    assert done.returncode == 0, done.stdout
    run = Run(done.stdout, BUILD)
    assert run.number("steps") > 2000 and run.number("resends") > 0 and run.number("wasted") > 0
    assert run.number("parts") == parts
    twin = cut_power(program, "forgetful")
    assert twin.returncode == 1 and "two different measurements" in twin.stdout and "than charges" in twin.stdout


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
    first = new_meter(board, "gauged-meter", EVENTS + TICK)
    second = board.boot("gauged-meter", first.folder, events=EVENTS)
    deepest = max(run.number("deepest_stack") for run in (first, second))
    figure("Stack that the whole meter uses", deepest, board.sections("meter")[".stack"])


def test_a_households_report_fits_one_packet(board, figure):
    days = 50
    run = new_meter(board, "replayed-meter", days // 2 * EVENTS, entropy=random.Random(6).randbytes(64 * days))
    lengths = sorted(frame.stat().st_size for frame in frames(run))
    assert len(lengths) == days
    figure("Median report of the meter, for a household", lengths[days // 2])
    figure("Longest report of the meter, for a household", lengths[-1], PAYLOAD)
