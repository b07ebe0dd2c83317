"""A process that is killed, or whose disk fails, at any step never shows more than the ledger was charged for."""

import itertools
import re
import shlex
import shutil
import signal
import subprocess
from pathlib import Path

import pytest
from command import attempt, geodp, words
from tracing import SYNCS, WRITES, is_output, traced

SPEND = ["plan", "--counts=counts", "--ledger=ledger", "--share=1/2", "--tag=second"]
COMMANDS = {"to a pipe": ["release", *SPEND], "to a file": ["measure", *SPEND, "-o", "out/measurement"]}
each_command = pytest.mark.parametrize("command", COMMANDS.values(), ids=COMMANDS)


@pytest.fixture(autouse=True)
def room_for_one_more_release(beside_a_ledger):
    geodp("release", *SPEND[:-1], "--tag=first")
    shutil.copy("ledger", "before")
    start_again()


def start_again():
    shutil.copy("before", "ledger")
    shutil.rmtree("out", ignore_errors=True)
    Path("out").mkdir()


def shown(done):
    """All that a run let anyone see, even under a temporary name."""
    files = [file.read_bytes() for file in Path("out").iterdir()]
    # Beside a file, standard output has only the receipt.
    return b"".join(files) if "out/measurement" in done.args else done.stdout


def check_aftermath(done, command):
    """Returns whether the run was charged, and whether it showed anything."""
    seen = shown(done)
    tags = [entry["tag"] for entry in geodp("ledger", "ledger")["entries"]]
    assert tags == ["first", "second"] or (tags == ["first"] and not seen), "output was not paid for"
    for file in Path("out").iterdir():
        file.unlink()
    retry = subprocess.run(words(*command), capture_output=True)
    assert retry.returncode == 0 and shown(retry) and shown(retry).startswith(seen), retry.stderr
    assert len(geodp("ledger", "ledger")["entries"]) == 2
    start_again()
    return len(tags) == 2, bool(seen)


def steps(program):
    """Its calls, from the first that names the ledger."""
    done, calls = traced(program)
    assert done.returncode == 0, done.stderr
    start_again()
    return list(itertools.dropwhile(lambda call: call.name == "execve" or '"ledger"' not in call.arguments, calls))


def kill_at_each_step(program, command):
    for step in steps(program):
        done, _ = traced(program, step.fault("signal=KILL"))
        assert done.returncode == -signal.SIGKILL, step
        yield check_aftermath(done, command)


@each_command
def test_a_kill_at_any_call_shows_only_what_was_charged(command):
    phases = [phase for phase, _ in itertools.groupby(kill_at_each_step(words(*command), command))]
    assert phases == [(False, False), (True, False), (True, True)]


def test_a_program_that_showed_first_and_charged_afterwards_would_be_caught():
    free = shlex.join(words("release", "plan", "--counts=counts", "--rho=1"))
    command = COMMANDS["to a pipe"]
    with pytest.raises(AssertionError, match="output was not paid for"):
        list(kill_at_each_step(["sh", "-c", f"{free}; exec {shlex.join(words(*command))} > /dev/null"], command))


@pytest.mark.parametrize("error", ["ENOSPC", "EIO"])
@each_command
def test_a_disk_that_fails_at_any_write_or_sync_shows_only_what_was_charged(command, error):
    changes = [step for step in steps(words(*command)) if step.name in (*WRITES, *SYNCS, "ftruncate", "linkat")]
    assert sum(map(is_on_ledger, changes)) >= 4
    for step in changes:
        done, calls = traced(words(*command), step.fault(f"error={error}"))
        assert any(call.is_faked for call in calls)
        if is_on_ledger(step):
            assert done.returncode == 1 and b"nothing was released" in done.stderr and not shown(done)
            # Noise that was not paid for is not left in the file either.
            assert b"may yet count" in done.stderr or Path("ledger").read_bytes() == Path("before").read_bytes()
        check_aftermath(done, command)


def test_a_disk_that_fails_at_any_read_or_lock_is_not_taken_for_an_empty_ledger():
    command = COMMANDS["to a pipe"]
    for step in steps(words(*command)):
        if is_on_ledger(step) and (step.name == "read" or "LOCK_NB" in step.arguments):
            done, _ = traced(words(*command), step.fault("error=EIO"))
            assert done.returncode and not done.stdout and Path("ledger").read_bytes() == Path("before").read_bytes()


def test_a_kill_after_any_byte_of_an_entry_charges_nothing():
    """A limit on the size of files cuts a write short, and kills at the next."""
    command = COMMANDS["to a pipe"]
    geodp(*command)
    sizes = range(Path("before").stat().st_size, Path("ledger").stat().st_size)
    start_again()
    assert len(sizes) > 200
    # Each run starts from what the last one left.
    for size in sizes:
        done = subprocess.run(["prlimit", "--core=0", f"--fsize={size}", *words(*command)], capture_output=True)
        assert done.returncode == -signal.SIGXFSZ and Path("ledger").stat().st_size == size
        assert not done.stdout and len(geodp("ledger", "ledger")["entries"]) == 1
    assert check_aftermath(done, command) == (False, False)


def test_a_disk_that_tore_the_header_would_stop_releases():
    """No kill can split a write within one page, so the test makes these files itself."""
    old = Path("before").read_bytes()
    geodp(*COMMANDS["to a pipe"])
    new = Path("ledger").read_bytes()
    whole = {new, old + new[len(old) :]}
    torn = {new[:cut] + old[cut:] + new[len(old) :] for cut in range(len(old))} - whole
    assert len(torn) > 50
    for saved in torn:
        Path("ledger").write_bytes(saved)
        done = attempt("release", *SPEND[:-1])
        assert done.returncode == 2 and not done.stdout and "damaged" in done.stderr


def test_a_kill_while_starting_a_ledger_leaves_a_whole_one_or_none():
    program = words("ledger", "out/ledger", "--rho=1")
    _, calls = traced(program)
    found = set()
    for step in itertools.dropwhile(lambda call: call.name != "statx", calls):
        start_again()
        assert traced(program, step.fault("signal=KILL"))[0].returncode == -signal.SIGKILL
        found.add(exists := Path("out/ledger").exists())
        assert len(list(Path("out").iterdir())) == exists
        assert geodp("ledger", "out/ledger", *[] if exists else ["--rho=1"])["left"] == 1
    assert found == {False, True}


def is_on_ledger(call):
    return call.file.endswith("/ledger")


def event(call):
    """`E` and `H` are writes of an entry and of the header, `S` a sync of the ledger, and `O` any other output."""
    if call.name in SYNCS and is_on_ledger(call) and call.result == "0" and not call.is_faked:
        return "S"
    if call.name not in WRITES:
        return ""
    if is_on_ledger(call):
        return "H" if '"GEODPLDG' in call.arguments else "E"
    return "O" if is_output(call) else ""


def is_stored_before_it_is_shown(calls, storing="E+SHS"):
    return bool(re.fullmatch(f"{storing}O+", "".join(map(event, calls))))


@each_command
def test_the_entry_and_then_the_header_are_on_the_disk_before_any_output(command):
    _, calls = traced(words(*command))
    assert is_stored_before_it_is_shown(calls)

    output = next(call for call in calls if event(call) == "O")
    for sync in (call for call in calls if event(call) == "S"):
        place = calls.index(sync)
        assert not is_stored_before_it_is_shown([*calls[:place], output, *calls[place:]])
        start_again()
        skipping, faked = traced(words(*command), sync.fault("retval=0"))
        assert skipping.returncode == 0 and not is_stored_before_it_is_shown(faked)


@pytest.mark.parametrize("fault", ["signal=KILL", "error=EIO"])
def test_a_retry_stores_a_charge_that_was_written_and_never_synced(fault):
    program = words(*COMMANDS["to a pipe"])
    *_, last_sync = (step for step in steps(program) if event(step) == "S")
    assert not traced(program, last_sync.fault(fault))[0].stdout
    assert is_stored_before_it_is_shown(traced(program)[1], storing="HS")
