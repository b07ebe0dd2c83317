"""A kill or a failing disk, at any call, never gives two outputs for one step, nor one that is unpaid."""

import itertools
import re
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from command import geodp, words
from tracing import SYNCS, WRITES, is_output, traced

STATE = Path("kept/state")
STREAM = ["stream", "steps.plan", "--counts=counts", f"--state={STATE}"]
PAYING = [*STREAM, "--ledger=kept/ledger", "--share=1/2"]
# Each has the number of its step last.
COMMANDS = {
    "first": [*STREAM, "--rho=1", "--step", 1],
    "first with a ledger": [*PAYING, "--step", 1],
    "second": [*PAYING, "--step", 2],
}
each_command = pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS, indirect=True)


@pytest.fixture
def command(request, beside_a_ledger):
    """Its step is the next."""
    geodp("plan", "prefix:4", "--steps=8", "--rho=1", "-o", "steps.plan")
    Path("kept").mkdir()
    shutil.move("ledger", "kept")
    for step in range(1, request.param[-1]):
        geodp(*request.param[:-1], step)
    shutil.copytree("kept", "before")
    return request.param


def start_again():
    shutil.rmtree("kept")
    shutil.copytree("before", "kept")


def charges():
    return geodp("ledger", "kept/ledger")["releases"]


def check_aftermath(done, command):
    """Returns whether the run stored its step, and whether it showed anything."""
    is_paying = "--share=1/2" in command
    is_stored = STATE.exists() and geodp("inspect", STATE)["step"] == command[-1]
    assert not (is_paying and is_stored) or charges() == 1, "a step was not paid for"
    retry = subprocess.run(words(*command), capture_output=True)
    assert retry.returncode == 0 and retry.stdout, retry.stderr
    assert retry.stdout.startswith(done.stdout), "one step had two outputs"
    assert charges() == is_paying and sorted(file.name for file in Path("kept").iterdir()) == ["ledger", "state"]
    start_again()
    return is_stored, bool(done.stdout)


def calls_of(program):
    """From the first that names the state."""
    done, calls = traced(program)
    assert done.returncode == 0, done.stderr
    start_again()
    return list(itertools.dropwhile(lambda call: call.name == "execve" or f'"{STATE}"' not in call.arguments, calls))


def kill_at_each_call(program, command):
    for call in calls_of(program):
        done, _ = traced(program, call.fault("signal=KILL"))
        assert done.returncode == -signal.SIGKILL, call
        yield check_aftermath(done, command)


@each_command
def test_a_kill_at_any_call_leaves_one_output_for_the_step(command):
    phases = [phase for phase, _ in itertools.groupby(kill_at_each_call(words(*command), command))]
    assert phases == [(False, False), (True, False), (True, True)]


@pytest.mark.parametrize("command", [COMMANDS["first"]], indirect=True)
def test_a_program_that_showed_first_and_stored_afterwards_would_be_caught(command):
    aside = shlex.join(words(*command)).replace(str(STATE), "aside")
    with pytest.raises(AssertionError, match="two outputs"):
        list(kill_at_each_call(["sh", "-c", f"rm -f aside; {aside}; exec mv aside {STATE}"], command))


@pytest.mark.parametrize("command", [COMMANDS["first with a ledger"]], indirect=True)
def test_a_program_that_stepped_first_and_paid_afterwards_would_be_caught(command):
    with pytest.raises(AssertionError, match="not paid for"):
        check_aftermath(subprocess.run(words(*COMMANDS["first"]), capture_output=True), command)


def is_kept(call):
    return "/kept" in call.arguments


@each_command
def test_a_disk_that_fails_at_any_call_shows_nothing_that_is_not_stored(command):
    calls = [call for call in calls_of(words(*command)) if is_kept(call) and call.name not in ("close", "fcntl")]
    assert {"fsync", "write", "linkat", "flock"} <= {call.name for call in calls}
    for call in calls:
        done, faked = traced(words(*command), call.fault("error=EIO"))
        assert any(own.is_faked for own in faked)
        if call.name in (*WRITES, *SYNCS, "linkat", "rename") or "LOCK_NB" in call.arguments:
            assert done.returncode == 1 and not done.stdout, call
        check_aftermath(done, command)


def event(call):
    """`W` writes a state, `S` syncs it, `N` names it and `F` syncs the name. `L` syncs the ledger, and `O` shows."""
    if call.is_faked:
        return ""
    if call.name in SYNCS:
        return "L" if call.file.endswith("/ledger") else "F" if call.file.endswith("/kept") else "S"
    if call.name in WRITES and is_kept(call):
        return "" if call.file.endswith("/ledger") else "W"
    if call.name.startswith(("link", "rename")) and f'/{STATE}"' in call.arguments:
        return "N"
    return "O" if is_output(call) else ""


def is_in_order(calls, order):
    return bool(re.fullmatch(order, "".join(map(event, calls))))


@pytest.mark.parametrize(
    ("command", "order"),
    list(zip(COMMANDS.values(), ["W+SNFO+", "W+SNFLLW+SNFO+", "FW+SNFO+"], strict=True)),
    ids=COMMANDS,
    indirect=["command"],
)
def test_all_is_on_the_disk_before_any_output_as_a_power_cut_needs(command, order):
    _, calls = traced(words(*command))
    assert is_in_order(calls, order)
    for sync in (call for call in calls if call.name in SYNCS):
        start_again()
        skipping, faked = traced(words(*command), sync.fault("retval=0"))
        assert skipping.returncode == 0 and not is_in_order(faked, order)


@pytest.mark.parametrize("command", [COMMANDS["first with a ledger"]], indirect=True)
@pytest.mark.parametrize(("last", "order"), [("F", "FO+"), ("L", "FLW+SNFO+")])
def test_a_retry_syncs_what_was_written_and_never_synced(command, last, order):
    *_, sync = (call for call in calls_of(words(*command)) if event(call) == last)
    assert not traced(words(*command), sync.fault("signal=KILL"))[0].stdout
    assert is_in_order(traced(words(*command))[1], order)
