"""Fleets: shares to two servers, and many reports with faults among them."""

import json
import pickle

import geodp
import pandas as pd
import pytest

EXACT = {"rho": 1e6}
MAY = {"period": "2027-05"}


def rounded(frame):
    return frame.answer.round().tolist()


@pytest.fixture
def plan(tmp_path):
    return geodp.plan("prefix:x", domain={"x": 2}, output=tmp_path / "plan", **EXACT)


def test_sealed_shares_in_memory_give_the_answers_of_the_reports_that_both_servers_got(plan):
    a, b = geodp.keys(), geodp.keys()
    sent = [geodp.share(plan, counts=[1, n], tag=f"meter {n}", seal_to=[a.public, b.public], **MAY) for n in range(5)]
    assert repr(a.secret) not in repr(a) and "\\x" not in repr(sent[0])
    at_a = [shares.a for shares in sent[1:]]
    at_b = b"".join(shares.b for shares in sent[:-1]) + sent[1].b + sent[-1].b[:-1]
    with pytest.warns(UserWarning, match="left out"):
        first = geodp.tally(plan, shares=at_b, key=b.secret, **MAY)
    assert (first.attrs["reports"], first.attrs["rejections"]) == (4, {"repeated": 1, "damaged": 1})
    sum_a = geodp.ServerSum(plan, key=a.secret, only=first.list(), **MAY)
    sum_a.add(iter(at_a))
    sum_b = geodp.ServerSum(plan, key=b.secret, only=sum_a.list(), **MAY)
    sum_b.add(at_b)
    with pytest.warns(UserWarning, match="left out"):
        halves = [geodp.measure(each, **EXACT) for each in (sum_a, sum_b)]
    answers = geodp.estimate(plan, *halves)
    assert rounded(answers) == [3, 9] and answers.attrs["reports"] == 3
    with pytest.raises(geodp.InputError, match="already measured"):
        geodp.measure(sum_a, **EXACT)
    with pytest.raises(geodp.FormatError, match="half"):
        geodp.estimate(plan, halves[0])


def test_one_server_in_python_and_one_on_the_command_line_work_from_files(plan, command, tmp_path):
    pairs = [geodp.keys(output=tmp_path / server) for server in "ab"]
    assert pairs[0] == geodp.Keys(b"", (tmp_path / "a.pub").read_bytes())
    (tmp_path / "in").mkdir()
    sealing = {"seal_to": [tmp_path / "a.pub", tmp_path / "b.pub"], **MAY}
    tally = geodp.tally(plan, records=pd.DataFrame({"x": [0, 1, 1]}))
    assert geodp.share(tally, output=tmp_path / "in/1", **sealing) == (b"", b"")
    with pytest.raises(geodp.InputError, match="already"):
        geodp.share(tally, **sealing)
    geodp.share(plan, counts=[4, 0], output=tmp_path / "in/2", **sealing)

    command(
        "tally", "plan", "--shares", "in", "--period", "2027-05", "--key", "b.key", "-o", "b.sum", "--list", "b.list"
    )
    command("measure", "plan", "--rho", "1e6", "--tally", "b.sum", "-o", "b.half")
    server = {"key": tmp_path / "a.key", "only": tmp_path / "b.list", **MAY}
    machines = [geodp.tally(plan, shares=tmp_path / f"in/{device}.a", **server) for device in (1, 2)]
    merged = geodp.tally(plan, tally=[machines[0], bytes(machines[1])], output=tmp_path / "a.sum")
    assert bytes(merged) == (tmp_path / "a.sum").read_bytes()
    with pytest.raises(geodp.InputError):
        merged.merge(machines[0])
    geodp.ledger(tmp_path / "ledger", **EXACT)
    spending = {"tally": tmp_path / "a.sum", "ledger": tmp_path / "ledger", "share": "1/2"}
    half = geodp.measure(plan, output=tmp_path / "a.half", **spending)
    with pytest.warns(UserWarning, match="that half again"):
        assert geodp.measure(plan, **spending) == half
    answers = geodp.estimate(plan, tmp_path / "a.half", tmp_path / "b.half")
    assert rounded(answers) == [5, 7]
    assert answers.answer.tolist() == json.loads(command("estimate", "plan", "a.half", "b.half", "--json"))["answers"]

    (tmp_path / "halves").mkdir()
    for name, server in ["1a", "2b", "3a"]:
        (tmp_path / "halves" / name).write_bytes((tmp_path / f"{server}.half").read_bytes())
    with pytest.warns(UserWarning, match="1 repeated"):
        assert geodp.estimate(plan, tmp_path / "halves").equals(answers)


def test_a_servers_keywords_are_refused_where_they_would_do_nothing(plan):
    shares = geodp.share(plan, counts=[1, 2], **MAY)
    summed = geodp.tally(plan, shares=shares.a, **MAY)
    for error, words, call in [
        (geodp.InputError, "period", lambda: geodp.share(plan, counts=[1, 2])),
        (geodp.InputError, "for a server", lambda: geodp.tally(plan, counts=[1, 2], **MAY)),
        (geodp.InputError, "for a server", lambda: geodp.tally(plan, counts=[1, 2], shares=shares.a, **MAY)),
        (geodp.InputError, "two public keys", lambda: geodp.share(plan, counts=[1, 2], seal_to=b"one", **MAY)),
        (TypeError, "seal_to", lambda: geodp.share(plan, counts=[1, 2], seal_to=[], **MAY)),
        (TypeError, "only", lambda: geodp.ServerSum(plan, only=[], **MAY)),
        (TypeError, "key takes bytes", lambda: geodp.ServerSum(plan, key=geodp.keys(), **MAY)),
        (geodp.InputError, "only a budget", lambda: geodp.measure(summed, period="other", **EXACT)),
        (geodp.InputError, "that plan", lambda: geodp.measure(geodp.plan("total:2", **EXACT), tally=summed, **EXACT)),
        (geodp.InputError, "server's sum", lambda: geodp.release(plan, tally=summed, **EXACT)),
        (TypeError, "pickled", lambda: pickle.dumps(summed)),
    ]:
        with pytest.raises(error, match=words):
            call()
    assert geodp.measure(summed, **EXACT)


@pytest.mark.parametrize("packed", [False, True])
def test_many_reports_in_bytes_or_a_folder_are_summed_past_their_faults(plan, packed, tmp_path):
    def report(tag, count=2):
        return geodp.measure(plan, counts=[1, count], tag=tag, packed=packed, **EXACT)

    reports = [report("1/may"), report("2/may")[:-3], report("3/may", 10**6), report("4/june"), report("5/may")]
    reports.append(reports[0])
    (tmp_path / "in").mkdir()
    for number, saved in enumerate(reports):
        (tmp_path / "in" / str(number)).write_bytes(saved)
    for source in (tmp_path / "in", str(tmp_path / "in"), b"".join(reports)):
        with pytest.warns(UserWarning, match="left out"):
            answers = geodp.estimate(plan, source, period="may", max_per_report=3, **EXACT)
        assert rounded(answers) == [2, 6] and answers.attrs["rejected"] == 4
        assert answers.attrs["rejections"] == {"damaged": 1, "beyond_cap": 1, "other_period": 1, "repeated": 1}
    with pytest.raises(geodp.FormatError, match="measurement 1"):
        geodp.estimate(plan, *reports, **EXACT)
    with pytest.raises(TypeError, match="all bytes or all paths"):
        geodp.estimate(plan, reports[0], tmp_path / "in", **EXACT)
