"""From meters to answers: sealed shares on one uplink, and two servers that each have a key and a ledger."""

import random
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest
from harness import BUILD, END, GEODP, HOST, PROVISION, TICK, TURN, Run, assert_near, events_of, geodp
from test_meter import LIMIT, cdf, collect, cut_power

FLEET = BUILD / "fleet"
PLAN = FLEET / "meter.plan"
PERIOD = "00000"
TURNS = 20
# So little noise that one household more or less would show.
TOTAL = ["--rho", 2e5]
SPENDING = ["--share", "1/2", "--contributions", LIMIT]


def readings(serial):
    return random.Random(serial).choices(range(6400), k=LIMIT)


def one_day(board, serial):
    """What a new meter sends, with a reset while it counts and another while it sends."""
    program, watts = f"fleet-meter-{serial}", readings(serial)
    folder = board.boot(program, events=PROVISION + events_of(watts[:40]) + TICK).folder
    cut = board.boot(program, folder, events=events_of(watts[40:]) + END + 3 * TURN)
    whole = board.boot(program, folder, events=TURNS * TURN)
    assert cut.all("packet") == whole.all("packet")[:3] and len(whole.all("packet")) < TURNS
    return cut.serial + whole.serial


class Server:
    """A folder of its own, in which each command is a process."""

    def __init__(self, name, uplink):
        self.folder = Path(tempfile.mkdtemp(dir=BUILD))
        self.key = shutil.copy(FLEET / f"{name}.key", self.folder)
        self.inbox, self.list, self.sum, self.ledger, self.half = (
            self.folder / file for file in ("inbox", "list", "sum", "ledger", "half")
        )
        self.inbox.mkdir()
        for share in uplink.glob(f"*.{name}"):
            shutil.copy(share, self.inbox)
        geodp("ledger", self.ledger, *TOTAL)

    def tally(self, *options):
        limit = ["--contributions", LIMIT]
        return geodp("tally", PLAN, "--shares", self.inbox, "--period", PERIOD, "--key", self.key, *limit, *options)

    def measure(self):
        return geodp("measure", PLAN, "--tally", self.sum, "--ledger", self.ledger, *SPENDING, "-o", self.half)


def test_two_servers_answer_for_the_meters_that_reached_both(board):
    uplink = Path(tempfile.mkdtemp(dir=BUILD))
    collected = collect("".join(one_day(board, serial) for serial in range(1, 5)), uplink)
    assert (collected.returncode, collected.stderr, len(collected.stdout.split())) == (0, "", 8)
    a, b = Server("a", uplink), Server("b", uplink)
    # One share is lost, one comes twice, and one reaches the wrong server.
    (b.inbox / "4-0.b").unlink()
    shutil.copy(a.inbox / "1-0.a", a.inbox / "again")
    shutil.copy(a.inbox / "2-0.a", b.inbox)

    listed = [server.tally("--list", server.list) for server in (a, b)]
    assert [(report["reports"], report["rejected"]) for report in listed] == [(4, 1), (3, 1)]
    for server, other in ((a, b), (b, a)):
        assert server.tally("--only", other.list, "-o", server.sum)["reports"] == 3
        server.measure()

    estimate = geodp("estimate", PLAN, a.half, b.half)
    assert_near(estimate, cdf(readings(1) + readings(2) + readings(3)), bound=12)
    assert max(estimate["std_errors"]) < 2
    central = geodp("inspect", PLAN, "--rho", 1e5, "--contributions", LIMIT)
    assert estimate["total_variance"] == pytest.approx(2 * central["total_variance"], rel=0.01)
    assert [geodp("ledger", server.ledger)["spent"] for server in (a, b)] == pytest.approx([0.5, 0.5])

    # The other server's key opens nothing.
    command = [
        GEODP,
        "tally",
        PLAN,
        "--shares",
        a.inbox,
        "--period",
        PERIOD,
        "--key",
        b.key,
        "--list",
        a.folder / "none",
    ]
    assert subprocess.run([*command, "--contributions", str(LIMIT)], capture_output=True, check=False).returncode == 2


@pytest.mark.parametrize("entropy", [b"", bytes(64)], ids=["failing", "stuck"])
def test_a_meter_without_entropy_sends_nothing_and_keeps_its_tally(entropy):
    events = PROVISION + b"7 " + TICK + END + TURNS * TURN
    run = HOST.boot("replayed-fleet-meter", status=8, events=events, entropy=entropy)
    assert run.serial == "" and b"GEODPNRW" in (run.folder / "flash").read_bytes()


def test_stored_shares_leave_no_tally_in_flash():
    run = HOST.boot("fleet-meter", events=PROVISION + b"7 " + TICK + END)
    flash = (run.folder / "flash").read_bytes()
    assert flash.count(b"\xc7SH") >= 2 and b"GEODPNRW" not in flash


def test_no_reset_yields_two_sharings_of_one_period():
    done = cut_power("noisy-4/fleet-power-loss", "forwards")
    assert done.returncode == 0, done.stdout
    run = Run(done.stdout, BUILD)
    assert run.number("steps") > 2000 and run.number("resends") > 0 and run.number("parts") > 4
    twin = cut_power("noisy-4/fleet-power-loss", "forgetful")
    assert twin.returncode == 1 and "two different" in twin.stdout
