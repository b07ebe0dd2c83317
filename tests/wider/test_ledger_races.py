"""Processes that share a ledger at the same moment."""

import contextlib
import fcntl
import shutil
from pathlib import Path

import pytest
from command import finish, geodp, is_exhausted, settle, start

RACERS = 20
MEASURE = ["measure", "plan", "--counts=counts", "--share=1/7", "-o", "-"]
pytestmark = pytest.mark.usefixtures("beside_a_ledger")


@contextlib.contextmanager
def held_up(commands):
    """Under a reader's lock each gets as far as its first need to write. They all go on when the block ends."""
    with open("ledger") as held:
        fcntl.flock(held, fcntl.LOCK_SH)
        racers = [start(*command) for command in commands]
        settle(racers)
        yield racers


def race(commands):
    with held_up(commands) as racers:
        pass
    return list(map(finish, racers))


def measurements(outcomes):
    assert all(done.returncode == 0 or is_exhausted(done) for done in outcomes), outcomes
    return [done.stdout for done in outcomes if done.returncode == 0]


@pytest.mark.parametrize("attempt", range(5))
def test_twenty_processes_get_seven_shares_under_any_of_the_ledgers_names(attempt):
    Path("symbolic").symlink_to("ledger")
    Path("hard").hardlink_to("ledger")
    names = ["ledger", "symbolic", "hard"]
    outcomes = race([*MEASURE, "--ledger", names[racer % 3], "--tag", racer] for racer in range(RACERS))
    winners = [str(racer) for racer, done in enumerate(outcomes) if done.returncode == 0]
    assert len(set(measurements(outcomes))) == 7
    assert sorted(entry["tag"] for entry in geodp("ledger", "ledger")["entries"]) == sorted(winners)


def test_processes_that_each_kept_their_own_balance_would_be_caught():
    copies = [shutil.copy("ledger", f"copy{racer}") for racer in range(RACERS)]
    assert len(set(measurements(race([*MEASURE, "--ledger", copy, "--tag=May"] for copy in copies)))) == RACERS


def test_racers_with_one_tag_get_the_same_bytes_for_one_charge():
    found = measurements(race([[*MEASURE, "--ledger=ledger", "--tag=May"]] * RACERS))
    assert len(found) == RACERS and len(set(found)) == 1 and found[0]
    assert len(geodp("ledger", "ledger")["entries"]) == 1


def test_readers_never_see_half_a_charge():
    mixed = [start(*command) for command in [[*MEASURE, "--ledger=ledger"], ["ledger", "ledger"]] * (RACERS // 2)]
    ends = list(map(finish, mixed))
    assert all(done.returncode == 0 for done in ends[1::2]) and len(measurements(ends[::2])) == 7


@pytest.mark.parametrize("attempt", range(5))
def test_of_those_who_start_one_ledger_one_wins(attempt):
    outcomes = list(map(finish, [start("ledger", "new", "--rho", racer + 1) for racer in range(RACERS)]))
    (winner,) = (racer for racer, done in enumerate(outcomes) if done.returncode == 0)
    assert all(done.returncode == 2 and b"never replaces" in done.stderr for done in outcomes if done.returncode)
    assert geodp("ledger", "new")["total"] == {"rho": winner + 1} and not list(Path().glob(".geodp-*"))


def test_a_waiting_process_charges_the_file_that_has_the_name_by_then():
    with held_up([[*MEASURE, "--ledger=ledger"]]) as (waiting,):
        Path(shutil.copy("ledger", "moved")).replace("ledger")
        # It does not wait for the old file's lock, which is still held.
        assert finish(waiting).returncode == 0
    assert len(geodp("ledger", "ledger")["entries"]) == 1
