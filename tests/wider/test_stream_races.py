"""Processes that use one stream's state at the same moment."""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import time
from pathlib import Path

import pytest
from command import attempt, finish, geodp, settle, start, words
from tracing import traced

RACERS = 12
STREAM = ["stream", "steps.plan", "--counts=counts", "--ledger=ledger", "--share=1/20"]


@pytest.fixture(autouse=True)
def plan_and_link(beside_a_ledger):
    geodp("plan", "prefix:4", "--steps=100", "--rho=1", "-o", "steps.plan")
    Path("symbolic").symlink_to("state")


def check_one_output_a_step(outcomes, before):
    """Each process took a step of its own, or was refused. Returns how many took one."""
    refused = [done for done in outcomes if done.returncode]
    assert all(done.returncode == 2 and not done.stdout for done in refused), refused
    shown = {json.loads(done.stdout)["step"]: done.stdout for done in outcomes if done.returncode == 0}
    assert len(shown) + len(refused) == len(outcomes), "one step had two outputs"
    last = before + len(shown)
    assert sorted(shown) == list(range(before + 1, last + 1)) and geodp("ledger", "ledger")["releases"] == 1
    again = subprocess.run(words(*STREAM, "--state=state", "--step", last), capture_output=True)
    assert again.returncode == 0 and again.stdout == shown.get(last, again.stdout) and not list(Path().glob(".geodp-*"))
    return len(shown)


@pytest.mark.parametrize("before", [0, 0, 0, 1, 1])
def test_many_processes_never_share_a_step(before):
    for _ in range(before):
        geodp(*STREAM, "--state=state")
    racers = [start(*STREAM, "--state", ["state", "symbolic"][racer % 2]) for racer in range(RACERS)]
    outcomes = list(map(finish, racers))
    assert check_one_output_a_step(outcomes, before) > 0
    assert all(b"another process" in done.stderr for done in outcomes if done.returncode)


def test_processes_that_each_had_a_copy_would_be_caught():
    geodp(*STREAM, "--state=state")
    racers = [start(*STREAM, "--state", state) for state in ["state", shutil.copy("state", "copy")]]
    with pytest.raises(AssertionError, match="two outputs"):
        check_one_output_a_step(list(map(finish, racers)), 1)


@contextlib.contextmanager
def stopped_after(call, arguments):
    """Holds the command still from that call until the block ends. The list then has its outcome."""
    log = Path("log")
    log.write_text("")
    tracer = ["strace", "-o", log, call.fault("signal=STOP")]
    process = subprocess.Popen(
        [*tracer, *words(*arguments)], stdout=subprocess.PIPE, stderr=subprocess.PIPE, start_new_session=True
    )
    outcome = []
    try:
        deadline = time.monotonic() + 60
        while "stopped by SIGSTOP" not in log.read_text():
            assert time.monotonic() < deadline and process.poll() is None, call
            time.sleep(0.002)
        yield outcome
    finally:
        os.killpg(process.pid, signal.SIGCONT)
        outcome.append(finish(process))


def at_each_call(before):
    """Each call on a file from the first that names the state. All is put back in between."""
    for _ in range(before):
        geodp(*STREAM, "--state=state")
    saved = {file: file.read_bytes() for file in map(Path, ["state", "ledger"]) if file.exists()}
    _, calls = traced(words(*STREAM, "--state=state"))
    first = next(place for place, call in enumerate(calls) if call.name != "execve" and '"state"' in call.arguments)
    for call in calls[first:]:
        if str(Path.cwd()) in call.arguments:
            for name in ["state", "hard"]:
                Path(name).unlink(missing_ok=True)
            for file, contents in saved.items():
                file.write_bytes(contents)
            yield call


@pytest.mark.parametrize("before", [0, 1])
def test_a_second_process_at_any_call_of_the_first_shares_no_step_with_it(before):
    found = set()
    for call in at_each_call(before):
        with stopped_after(call, [*STREAM, "--state=state"]) as first:
            second = start(*STREAM, "--state=symbolic")
            settle([second])
        found.add(check_one_output_a_step([*first, finish(second)], before))
    assert found == {1, 2}


def test_a_hard_link_that_is_made_at_any_call_takes_no_step_twice():
    found = set()
    for call in at_each_call(1):
        with stopped_after(call, [*STREAM, "--state=state"]) as first:
            Path("hard").hardlink_to("state")
        second = attempt(*STREAM, "--state=hard")
        assert second.returncode == 2
        Path("hard").unlink()
        found.add((check_one_output_a_step(first, 1), "hard link" in second.stderr))
    # The first was refused; or it emptied the old state that the link kept; or the link is to the new state.
    assert found == {(0, True), (1, False), (1, True)}
