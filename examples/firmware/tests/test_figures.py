"""What a prepared plan costs, for `prefix:64` with one event protected at (1, 1e-6)."""

import random
import re
from collections import Counter
from dataclasses import dataclass
from functools import cache

import pytest
import shares
import test_release
from harness import END, FLASH, KIB, M0, M4, PROVISION, RAM, RV32, geodp
from prepared import BUDGET, CAPPED, CASES, GAUSSIAN, LAPLACE, LARGE, NO_READING, UNEVEN, YEARLY


@dataclass(frozen=True)
class Limits:
    flash: int
    journal: int
    stack: int
    measuring: int
    event: int
    uneven_event: int


# The Cortex-M4's are promises, but for uneven edges. The others catch growth.
LIMITS = {
    M0: Limits(flash=16 * KIB, journal=4 * KIB, stack=1300, measuring=2_900_000, event=540, uneven_event=540),
    M4: Limits(flash=12 * KIB, journal=3 * KIB, stack=1 * KIB, measuring=400_000, event=150, uneven_event=220),
    RV32: Limits(flash=20 * KIB, journal=5 * KIB, stack=1300, measuring=1_000_000, event=360, uneven_event=460),
}

TITLES = {GAUSSIAN.name: "Gaussian", LAPLACE.name: "Laplace", CAPPED.name: "small Laplace"}
main_cases = pytest.mark.parametrize("case", [GAUSSIAN, LAPLACE, CAPPED], ids=lambda case: case.name)

EVENTS = 96
SEEDS = 8
GAUGED_REPEATS = 1000


def shapes(chance):
    """Bins for a day's events: flat, a bell, a long tail, two peaks, scattered spikes, and all in one."""
    yield chance.choices(range(64), k=EVENTS)
    yield [round(chance.gauss(30, 6)) for _ in range(EVENTS)]
    yield [int(chance.expovariate(1 / 5)) for _ in range(EVENTS)]
    yield [round(chance.gauss(chance.choice([4, 45]), 2)) for _ in range(EVENTS)]
    yield chance.choices(chance.sample(range(64), 6), k=EVENTS)
    yield [chance.randrange(64)] * EVENTS


@cache
def days(board, case):
    """A report for each shape of data, several times over, each with its own random bytes."""
    chance = random.Random(4)
    periods = [[([100 * b], n) for b, n in Counter(day).items()] for _ in range(SEEDS) for day in shapes(chance)]
    run = case.run(board, periods, entropy=chance.randbytes(64 * len(periods)))
    assert len(run.all("frame")) == len(periods)
    return run


@cache
def repeated_events(board, case):
    """Runs of one event, for readings all over the range and outside it."""
    readings = [*case.edges[0][::3], -5, 10**6, NO_READING]
    return case.run(board, [[([reading] * len(case.edges), GAUGED_REPEATS) for reading in readings]])


def instructions_for_an_event(board, case):
    return round(max(repeated_events(board, case).numbers("add_instructions")) / GAUGED_REPEATS)


def test_flash(board, figure):
    """The library has its own copy of every routine that it calls, so this section is all that it adds."""
    flash = max(board.sections(case.program)[".geodp"] for case in (GAUSSIAN, LAPLACE) if case.plan())
    figure("Flash to bin, tally, save, resume, measure and pack", flash, LIMITS[board].flash)


def test_flash_for_the_ledger_and_journal(board, figure):
    """The two programs make the same calls, but that one has a journal and spends where the other measures."""
    without, with_journal = (board.sections(c.program)[".geodp"] for c in (GAUSSIAN, YEARLY) if c.plan())
    figure("More flash for a ledger and its journal", with_journal - without, LIMITS[board].journal)
    assert board.sections("meter")[".geodp"] <= with_journal


def test_the_journals_stack(board, figure):
    run = YEARLY.run(board, [])
    assert (run.number("reports"), run.number("left")) == (1, 364)
    stack = max(run.number(f"{step}_stack") for step in ("create", "store", "open", "read", "spend", "clear"))
    figure("Stack with a journal, and the example's flash driver", stack, LIMITS[board].stack + 256)


@main_cases
def test_plan_bytes(figure, case):
    figure(f"Flash for the prepared plan, {TITLES[case.name]}", case.plan()["prepared"]["bytes"])


def test_stack(board, figure):
    runs = [repeated_events(board, case) for case in CASES]
    stack = max(run.number(f"{step}_stack") for run in runs for step in ("init", "add", "save", "resume", "measure"))
    figure("Stack, for any kind of plan", stack, LIMITS[board].stack)


def test_instructions_for_an_event(board, figure):
    most = max(instructions_for_an_event(board, case) for case in (GAUSSIAN, LAPLACE))
    figure("Instructions for an event, even bins", most, LIMITS[board].event)


def test_instructions_for_an_event_between_uneven_edges(board, figure):
    most = instructions_for_an_event(board, UNEVEN)
    figure("Instructions for an event, uneven edges", most, LIMITS[board].uneven_event)


@main_cases
def test_instructions_to_measure(board, figure, case):
    most = max(days(board, case).numbers("measure_instructions"))
    figure(f"Instructions to measure and pack, {TITLES[case.name]}", most, LIMITS[board].measuring)


@main_cases
def test_bytes_in_a_report(board, figure, case):
    lengths = sorted(len(frame) // 2 for frame in days(board, case).all("frame"))
    figure(f"Median report of {EVENTS} events, {TITLES[case.name]}", lengths[len(lengths) // 2])
    figure(f"Longest report of {EVENTS} events, {TITLES[case.name]}", lengths[-1], 64)


@cache
def least_variance_of_1024_prefixes():
    """The planner's certificate: no Gaussian strategy has less."""
    return geodp("plan", "prefix:1024", "--method", "gaussian", *BUDGET)["lower_bound"]


def test_1024_bins_fit_in_4_kib_at_little_cost(figure):
    report = LARGE.plan()
    ratio = report["total_variance"] / least_variance_of_1024_prefixes()
    figure("Flash for the prepared plan of `prefix:1024`", report["prepared"]["bytes"], 4 * KIB)
    figure("Its variance, over the least for Gaussian noise", round(ratio, 3), 1.12)
    assert ratio > 1


@dataclass(frozen=True)
class ShareLimits:
    flash: int
    stack: int
    instructions: int


# What sharing adds to the Cortex-M4's flash is a promise. The others catch growth.
SHARING_LIMITS = {
    M0: ShareLimits(flash=5 * KIB, stack=1700, instructions=200_000),
    M4: ShareLimits(flash=4 * KIB, stack=1500, instructions=100_000),
    RV32: ShareLimits(flash=5 * KIB, stack=1700, instructions=140_000),
}
SEALING_LIMITS = {
    M0: ShareLimits(flash=20 * KIB, stack=7 * KIB, instructions=82_000_000),
    M4: ShareLimits(flash=18 * KIB, stack=7 * KIB, instructions=12_000_000),
    RV32: ShareLimits(flash=26 * KIB, stack=7 * KIB, instructions=25_000_000),
}


def flash_with(board, program, *entries):
    made = board.make(str(board.image(program)), f"ENTRIES={' '.join(entries)}")
    assert made.returncode == 0, made.stderr
    return next(int(row[1]) for row in board.tool("size", "-A", board.image(program)) if row[0] == ".geodp")


def test_flash_to_share(board, figure):
    """Beside a device that measures, and beside the meter, which has a journal."""
    GAUSSIAN.plan()
    sharing = ["geodp_device_share", "geodp_device_shares_size", "geodp_share_length"]
    added = [
        flash_with(board, "device-with", *sharing) - flash_with(board, "device-with"),
        flash_with(board, "kept", *sharing, "geodp_device_store_shares") - flash_with(board, "kept"),
    ]
    figure("Shares: more flash beside measuring, with or without a journal", max(added), SHARING_LIMITS[board].flash)


def test_flash_to_seal(board, figure):
    figure("Shares: flash for the prepared plan", shares.plan()["prepared"]["bytes"])
    unsealed, sealed = (board.sections(way.program)[".geodp"] for way in (shares.SHARING, shares.SEALING))
    figure("Shares: flash to bin, tally, save, resume and share, with a journal", unsealed)
    figure("Shares: more flash to seal", sealed - unsealed, SEALING_LIMITS[board].flash)


@pytest.mark.parametrize("way", [shares.SHARING, shares.SEALING], ids=lambda way: way.name)
def test_the_cost_of_a_pair_of_shares(board, figure, way):
    is_sealed = way == shares.SEALING
    title, limits = ("sealed", SEALING_LIMITS[board]) if is_sealed else ("unsealed", SHARING_LIMITS[board])
    run = shares.gauged(board, way)
    figure(f"Shares: stack, {title}", max(run.number("share_stack"), run.number("store_stack")), limits.stack)
    figure(f"Shares: instructions, {title}", run.number("share_instructions"), limits.instructions)
    figure(f"Shares: bytes in both, {title}", sum(map(len, shares.both(run))), None if is_sealed else 640)


def test_the_fleet_meter_fits(board, figure):
    figure("Flash of the whole fleet meter, which seals", board.size("fleet-meter", FLASH))
    figure("RAM of the whole fleet meter, with its stack", board.size("fleet-meter", RAM), 10 * KIB)
    deepest = board.boot("fleet-meter-1", events=PROVISION + END).number("deepest_stack")
    figure("Stack that the whole fleet meter uses", deepest, board.sections("fleet-meter")[".stack"])


def floating_point(board, program):
    """The floating-point routines in a program, and the library's floating-point instructions."""
    image = board.build(program)
    functions = {
        row[-1]: (int(row[1], 16) & ~1, int(row[2], 0)) for row in board.tool("readelf", "-sW", image) if "FUNC" in row
    }
    routine = re.compile(r"^__aeabi_(c?[df]|u?[il]2[df])|^__\w+[sd]f\d?(si|di|ti)?$|libm|float|f32|f64")
    # Constants lie between the functions, and can look like any instruction.
    code = {address for start, size in functions.values() for address in range(start, start + size)}
    lines = board.tool("objdump", "-d", "--no-show-raw-insn", "-j", ".geodp", image)
    instructions = {row[1] for row in lines if re.fullmatch("[0-9a-f]+:", row[0]) and int(row[0][:-1], 16) in code}
    assert len(instructions) > 20
    return set(filter(routine.search, functions)), set(filter(re.compile("v|f(?!ence)").match, instructions))


def test_no_floating_point_is_linked(board):
    for program in (*(case.program for case in (GAUSSIAN, YEARLY) if case.plan()), "meter", "fleet-meter"):
        assert floating_point(board, program) == (set(), set()), program


def test_that_check_rejects_a_device_that_calibrates_for_itself(board):
    test_release.plan("prefix-64")
    routines, instructions = floating_point(board, "release-prefix-64")
    # The other two cores have no such instructions.
    assert routines and bool(instructions) == (board == M4)
