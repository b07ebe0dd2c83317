"""Prepared streams on the boards: their outputs, their figures, and the counter that shows one."""

import itertools
import random
import re
import struct
from dataclasses import dataclass
from functools import cache

import pytest
from harness import BOARDS, END, FLASH, HOST, KIB, M0, M4, PROVISION, RAM, RV32, TICK, assert_near, events_of, geodp
from prepared import GAUSSIAN
from streams import COUNT, ENTROPY_FOR_STEPS, HISTOGRAM, LONGEST, PURE_COUNT, STREAMS
from test_figures import flash_with, floating_point

DAMAGED = 5
MISMATCH = 7
EXHAUSTED = 66


@dataclass(frozen=True)
class Limits:
    more_flash: int
    flash: int
    step: int
    stack: int


# The Cortex-M4's further flash and its usual step are promises. The others catch growth.
LIMITS = {
    M0: Limits(more_flash=11 * KIB, flash=21 * KIB, step=90_000, stack=1900),
    M4: Limits(more_flash=8 * KIB, flash=16 * KIB, step=20_000, stack=1600),
    RV32: Limits(more_flash=13 * KIB, flash=26 * KIB, step=36_000, stack=1900),
}

every_stream = pytest.mark.parametrize("case", STREAMS, ids=lambda case: case.name)


@cache
def ran(board, case):
    """The events of 48 steps or all of them, and the run."""
    events = case.events(min(48, case.plan()["steps"]))
    return events, case.run(board, events)


@every_stream
def test_the_outputs_are_the_hosts_byte_for_byte(board, case):
    events, run = ran(board, case)
    assert run.all("output") == case.run_checked(HOST, events).all("output")
    assert len(set(run.all("output"))) == len(events)


def test_a_board_that_checks_the_plan_gives_them_too(board):
    events, run = ran(board, HISTOGRAM)
    assert HISTOGRAM.run_checked(board, events).all("output") == run.all("output")


@pytest.mark.parametrize("case", [COUNT, PURE_COUNT, HISTOGRAM], ids=lambda case: case.name)
def test_the_totals_that_it_shows_are_the_servers_answers(board, case):
    _, run = ran(board, case)
    (run.folder / "last").write_bytes(bytes.fromhex(run.all("output")[-1]))
    estimate = geodp("estimate", case.folder / "plan", run.folder / "last")
    shown = [struct.unpack("<qQ", bytes.fromhex(line)) for line in run.all("shown")[-estimate["queries"] :]]
    assert [total for total, _ in shown] == [round(answer) for answer in estimate["answers"]]
    assert all(margin >= 1.959 * error for (_, margin), error in zip(shown, estimate["std_errors"], strict=True))


def test_flash(board, figure):
    """Beside a program that sends single reports, and alone."""
    COUNT.plan(), GAUSSIAN.plan()
    calls = [row[-1] for row in board.tool("nm", board.build(COUNT.program)) if row[-1].startswith("geodp_")]
    assert len(calls) == 9
    more = flash_with(board, "device-with", *calls) - flash_with(board, "device-with")
    figure("Stream: more flash, beside single reports", more, LIMITS[board].more_flash)
    figure("Stream: flash, alone", board.sections(COUNT.program)[".geodp"], LIMITS[board].flash)
    figure("Stream: flash for the prepared plan of a count", COUNT.plan()["prepared"]["bytes"])


def test_the_state_of_one_count(figure):
    figure("Stream: state of a count, Gaussian", COUNT.plan()["prepared"]["state_size"], 256)
    figure("Stream: the same over 2²⁰ steps", LONGEST.plan()["prepared"]["state_size"], 256)
    figure("Stream: state of a count, pure ε", PURE_COUNT.plan()["prepared"]["state_size"])


def test_instructions_for_a_step(board, figure):
    """The sampler's rounds are random, so no number bounds every step."""
    gaussian, pure = (sorted(c.run(board, c.events(500)).numbers("step_instructions")) for c in (COUNT, PURE_COUNT))
    figure("Stream: instructions for a count's step, median", gaussian[249])
    figure("Stream: the most in 99 steps of 100", gaussian[494], LIMITS[board].step)
    figure("Stream: the most in 500 steps", gaussian[-1], 2 * LIMITS[board].step)
    figure("Stream: the median for a pure ε", pure[249], LIMITS[board].step)


def test_stack(board, figure):
    calls = ("start", "step", "save", "resume", "output")
    stack = max(max(ran(board, case)[1].numbers(f"{call}_stack")) for case in STREAMS for call in calls)
    figure("Stream: stack, for any kind of plan", stack, LIMITS[board].stack)


def test_no_floating_point_is_linked(board):
    COUNT.plan()
    assert floating_point(board, COUNT.program) == floating_point(board, "counter") == (set(), set())


def displayed(run):
    """Each line's step, total and margin."""
    return [
        tuple(map(int, re.fullmatch(r"step (\d+): (-?\d+) \+- (\d+)", line).groups()))
        for line in run.serial.splitlines()
    ]


def test_the_counter_shows_a_running_count(board, figure):
    people = [random.Random(step).randrange(60) for step in range(12)]
    events = b"".join(events_of([1] * count) + TICK + END for count in people)
    # The micro:bit's own generator takes seconds for each step under the emulator.
    run = board.boot("replayed-counter", events=PROVISION + events, entropy=ENTROPY_FOR_STEPS)
    steps, totals, margins = zip(*displayed(run), strict=True)
    assert steps == tuple(range(1, 13))
    assert_near({"answers": totals, "std_errors": [margin / 1.96 for margin in margins]}, itertools.accumulate(people))
    figure("Flash of the whole counter, with its plan", board.size("counter", FLASH))
    figure("RAM of the whole counter, with its stack", board.size("counter", RAM), 3 * KIB)


def test_after_a_reset_the_counter_shows_the_same_total_and_goes_on(board):
    first = board.boot("counter", events=PROVISION + 2 * END)
    second = board.boot("counter", first.folder, events=END)
    assert [step for step, _, _ in displayed(second)] == [2, 3] and displayed(second)[0] == displayed(first)[-1]


def test_the_counter_keeps_the_events_before_its_last_tick_and_stops_after_its_last_step(board):
    def boot(events, folder=None, status=0):
        return board.boot("exact-counter/counter", folder, status, events=events)

    folder = boot(PROVISION + events_of([1] * 5) + END + events_of([1] * 3) + TICK + events_of([1] * 9)).folder
    assert [total for _, total, _ in displayed(boot(END + events_of([1]) + 2 * END, folder, EXHAUSTED))] == [5, 8, 9]
    flash = (folder / "flash").read_bytes()
    assert displayed(boot(END, folder, EXHAUSTED)) == [(3, 9, 1)] and (folder / "flash").read_bytes() == flash


def test_the_counter_refuses_another_plans_state_and_blank_flash(board):
    folder = board.boot("counter", events=PROVISION + END).folder
    flash = (folder / "flash").read_bytes()
    assert board.boot("exact-counter/counter", folder, MISMATCH, events=END).serial == ""
    assert (folder / "flash").read_bytes() == flash
    board.boot("counter", None, DAMAGED, events=END)


def test_the_counter_shows_what_it_does_on_the_host(board):
    def shown(machine):
        return machine.boot(
            "replayed-counter", events=PROVISION + 5 * (events_of([1] * 7) + END), entropy=ENTROPY_FOR_STEPS
        ).serial

    assert shown(board) == shown(HOST) != ""


def test_no_cut_or_pair_of_cuts_gives_a_step_two_totals(board):
    run = board.boot("counter-power-loss")
    assert (run.number("conflicts"), run.number("losses")) == (0, 0)
    assert run.number("moments") > 400 and run.number("repeats") > 100


def test_that_check_rejects_flash_that_forgets():
    assert BOARDS[-1].boot("counter-power-loss", forgetful=b"1").number("conflicts") > 0
