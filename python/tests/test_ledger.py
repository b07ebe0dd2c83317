"""A ledger is charged by what spends and by nothing else, and is the same file that the command keeps."""

import contextlib
import fcntl
import json
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import geodp
import interfaces
import numpy as np
import pandas as pd
import pytest

TOTAL = {"epsilon": 1, "delta": 1e-6}
COUNTS = {"counts": [1, 2, 3]}


@pytest.fixture
def ledger(tmp_path):
    geodp.ledger(path := tmp_path / "it's a ledger", **TOTAL)
    return path


@pytest.fixture
def plan():
    return geodp.plan("prefix:3", rho=1)


def costs(ledger):
    return [entry["cost"] for entry in geodp.ledger(ledger)["entries"]]


def test_the_package_and_the_command_share_one_total(ledger, plan, command, tmp_path):
    (tmp_path / "plan").write_bytes(bytes(plan))
    (tmp_path / "counts").write_text("1\n2\n3\n")
    words = ["plan", "--counts", "counts", "--ledger", ledger, "--share", "1/4", "--json"]
    theirs = json.loads(command("release", *words, "--tag", "first"))
    ours = geodp.release(plan, ledger=ledger, share="1/4", **COUNTS)
    assert (ours.attrs["ledger"]["spent"], ours.attrs["ledger"]["more_releases"]) == (0.5, 2)
    with pytest.warns(UserWarning, match="the tag 'first' was paid for"):
        again = geodp.release(plan, ledger=ledger, share="1/4", tag="first", counts=[0, 0, 0])
    assert (again.answer.tolist(), again.attrs["ledger"]) == (theirs["answers"], theirs["ledger"])
    assert geodp.ledger(ledger, share="1/8") == json.loads(command("ledger", ledger, "--share", "1/8", "--json"))
    assert costs(ledger) == [0.25, 0.25]


@pytest.mark.parametrize("budget", [{"epsilon": 2}, {"rho": 0.5, "delta": 1e-6}, TOTAL | {"releases": 365}], ids=str)
def test_a_conversion_is_the_commands(budget, command):
    assert geodp.convert(**budget) == json.loads(command("convert", *interfaces.words(budget), "--json"))


def test_a_ledger_is_never_replaced_and_a_missing_or_damaged_one_is_not_started(ledger, plan, tmp_path):
    with pytest.raises(geodp.InputError, match="never replaces"):
        geodp.ledger(ledger, rho=1)
    with pytest.raises(geodp.InputError, match="no ledger.*start one with geodp.ledger$"):
        geodp.release(plan, ledger=tmp_path / "absent", rho=1, **COUNTS)
    ledger.write_bytes(ledger.read_bytes()[:-1])
    with pytest.raises(geodp.FormatError, match="damaged"):
        geodp.release(plan, ledger=ledger, share="1/2", **COUNTS)
    assert list(tmp_path.iterdir()) == [ledger]


def test_a_ledger_that_cannot_be_reached_is_not_called_missing(tmp_path):
    (tmp_path / "loop").symlink_to("loop")
    with pytest.raises(geodp.InputError, match="cannot be opened"):
        geodp.ledger(tmp_path / "loop")


@pytest.mark.parametrize("options", [{}, {"timing_safe": True}, {"contributions": 3}], ids=str)
@pytest.mark.parametrize("spend", [geodp.release, geodp.measure])
def test_each_call_that_spends_is_charged_once(ledger, plan, spend, options):
    for share in ["1/4", Fraction(1, 4)]:
        spend(plan, ledger=ledger, share=share, **COUNTS, **options)
    counted = geodp.tally(plan, contributions=options.get("contributions"), **COUNTS)
    spend(plan, ledger=ledger, share="1/2", tally=counted, **options)
    assert costs(ledger) == [0.25, 0.25, 0.5]


@pytest.mark.parametrize("options", [{}, {"timing_safe": True}], ids=str)
def test_a_ledger_for_people_takes_a_limit_from_records_or_from_a_tally(tmp_path, options):
    geodp.ledger(ledger := tmp_path / "ledger", rho=1, protect="person")
    plan = geodp.plan("identity:x", domain={"x": 2}, rho=1)
    records = pd.DataFrame({"id": [1, 1], "x": [0, 1]})
    options = options | {"ledger": ledger, "share": "1/2"}
    with pytest.raises(geodp.BudgetError, match="protects people"):
        geodp.release(plan, records=records, **options)
    geodp.release(plan, records=records, id_column="id", **options)
    geodp.measure(geodp.tally(plan, records=records, id_column="id", contributions=2), **options)
    assert [entry["guarantee"]["contributions"] for entry in geodp.ledger(ledger)["entries"]] == [1, 2]


def test_forecasts_use_the_share_and_charge_nothing_even_when_nothing_is_left(ledger, plan):
    share = {"ledger": ledger, "share": "1/4"}
    frames = [geodp.measure(plan, packed=True, **share, **COUNTS) for _ in range(4)]
    before = ledger.read_bytes()
    variance = 4 * geodp.inspect(plan, **TOTAL)["total_variance"]
    forecasts = [
        geodp.plan("prefix:3", **share).attrs,
        geodp.plan("prefix:3", share="1/4", **TOTAL).attrs,
        geodp.inspect(plan, **share),
        geodp.simulate(plan, trials=2, **share, **COUNTS),
    ]
    assert [forecast["total_variance"] for forecast in forecasts] == pytest.approx([variance] * 4, rel=1e-4)
    assert [forecast["ledger"]["more_releases"] for forecast in forecasts[:3]] == [0, 4, 0]
    assert geodp.estimate(plan, frames[0], **share).attrs["total_variance"] == pytest.approx(variance, rel=0.011)
    assert ledger.read_bytes() == before


def test_a_target_is_priced_against_the_ledger_and_does_not_go_with_a_share(ledger, plan):
    error = (geodp.inspect(plan, ledger=ledger, share="1/4")["total_variance"] / 3) ** 0.5
    assert geodp.inspect(plan, ledger=ledger, target_error=error)["ledger"]["cost"] == pytest.approx(0.25, rel=1e-4)
    at_budget = geodp.inspect(plan, ledger=ledger, target_error=error, **TOTAL)
    assert at_budget["ledger"]["cost"] == 1 and at_budget["budget_for_error"]["epsilon"] < 0.5
    for total in [{"ledger": ledger}, TOTAL]:
        with pytest.raises(geodp.BudgetError, match="share and target_error each set the budget"):
            geodp.inspect(plan, share="1/4", target_error=error, **total)
    assert costs(ledger) == []


def test_a_prepared_plan_has_the_total_that_the_command_gives_it(plan, command, tmp_path):
    (tmp_path / "plan").write_bytes(bytes(plan))
    command("inspect", "plan", *interfaces.words(TOTAL), "--share", "1/365", "--prepared", "-o", "prepared")
    assert (
        plan.prepare(share=Fraction(1, 365), **TOTAL) == (tmp_path / "prepared").read_bytes() != plan.prepare(**TOTAL)
    )


@pytest.mark.parametrize("spend", [geodp.release, geodp.measure])
def test_a_used_up_ledger_refuses_before_the_data_is_read_and_leaves_a_tally_unspent(ledger, plan, spend):
    spend(plan, ledger=ledger, share="2/3", **COUNTS)
    counted = geodp.tally(plan, **COUNTS)
    for data in [{"counts": "absent.csv"}, {"tally": counted}]:
        with pytest.raises(geodp.ExhaustedError, match="too little left") as raised:
            spend(plan, ledger=ledger, share="2/3", **data)
        assert isinstance(raised.value, geodp.BudgetError)
    spend(plan, ledger=ledger, share="1/3", tally=counted)
    assert geodp.ledger(ledger)["left"] == 0


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        *[({"share": share}, geodp.BudgetError, "as a Fraction") for share in [1 / 365, np.float32(0.5), True, (1, 2)]],
        *[({"share": share}, geodp.InputError, "at most the whole") for share in [0, 365, "7/3", "1/0"]],
        ({"share": Fraction(-1, 2)}, geodp.InputError, "above 0"),
        ({"share": Fraction(1 / 365)}, geodp.InputError, "at most 4294967295"),
        ({"share": None}, geodp.BudgetError, "pass share='P/Q', epsilon=E"),
        ({"rho": 1}, geodp.BudgetError, "in place of a budget"),
        ({"ledger": None, **TOTAL}, geodp.BudgetError, "pass ledger=FILE"),
        ({"ledger": None, "share": None, "tag": "May", **TOTAL}, geodp.InputError, "would spend again"),
        ({"ledger": {"spent": 0}}, TypeError, "path"),
        ({"protect": "person"}, TypeError, "protect"),
        ({"tag": "x" * 33}, geodp.InputError, "33 bytes"),
        ({"counts": [1, -2, 3]}, geodp.InputError, "count 1"),
        ({"output": "/dev/full"}, geodp.InputError, "cannot be written"),
    ],
    ids=str,
)
def test_what_is_refused_charges_nothing(ledger, plan, options, error, words):
    with pytest.raises(error, match=words):
        geodp.release(plan, **{"ledger": ledger, "share": "1/2"} | COUNTS | options)
    assert costs(ledger) == []


def test_a_ledger_is_neither_data_nor_an_output(ledger, plan):
    for options in [{"counts": ledger}, {"tally": ledger}, {"output": ledger, **COUNTS}]:
        with pytest.raises(geodp.InputError, match="a ledger[,;]"):
            geodp.release(plan, ledger=ledger, share="1/2", **options)
    assert costs(ledger) == []


def test_twenty_threads_get_seven_shares(ledger, plan):
    def measured(_):
        with contextlib.suppress(geodp.ExhaustedError):
            return geodp.measure(plan, ledger=ledger, share="1/7", **COUNTS)

    with ThreadPoolExecutor(20) as threads:
        assert len(set(threads.map(measured, range(20))) - {None}) == len(costs(ledger)) == 7


@pytest.mark.parametrize("lock", [fcntl.LOCK_SH, fcntl.LOCK_EX], ids=["a reader's", "a spender's"])
def test_ctrl_c_ends_the_wait_for_the_lock(default_interrupt, ledger, plan, lock):
    counted = geodp.tally(plan, **COUNTS)
    with ledger.open() as held:
        fcntl.flock(held, lock)
        # Without this, a wait that cannot be ended would hang the tests.
        giving_up = threading.Timer(30, fcntl.flock, [held, fcntl.LOCK_UN])
        giving_up.start()
        try:
            with pytest.raises(KeyboardInterrupt):
                threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
                geodp.release(plan, tally=counted, ledger=ledger, share=1)
            assert giving_up.is_alive()
        finally:
            giving_up.cancel()
    assert geodp.release(plan, tally=counted, ledger=ledger, share=1).attrs["ledger"]["spent"] == 1
