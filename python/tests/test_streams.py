"""Running answers, in memory and from a state file."""

import copy
import json
import pickle
from concurrent.futures import ThreadPoolExecutor

import geodp
import interfaces
import pandas as pd
import pytest

EXACT = {"rho": 1e9}


def rounded(frame):
    return frame.answer.round().tolist()


def test_a_step_takes_counts_a_frame_a_file_a_tally_or_nothing(tmp_path):
    (tmp_path / "day.csv").write_text("age;id\n1;x\n1;x\n")
    stream = geodp.Stream("prefix:age", domain={"age": 2}, steps=5, window=4, **EXACT)
    assert stream.steps_taken == 0
    assert rounded(stream.step(counts=[1, 2])) == [1, 3]
    assert rounded(stream.step(records=pd.DataFrame({"age": [0, 0]}))) == [3, 5]
    assert rounded(stream.step(records=tmp_path / "day.csv", delimiter=";")) == [3, 7]
    with pytest.raises(geodp.InputError, match="counts or records"):
        stream.step()
    assert rounded(stream.step(records=[])) == [3, 7]
    tally = geodp.tally(stream.plan, counts=[10, 0])
    last = stream.step(tally=tally)
    assert rounded(last) == [12, 14] and last.attrs["step"] == stream.steps_taken == 5
    assert last.equals(stream.latest()) and last.equals(geodp.estimate(stream.plan, stream.measurement()))
    assert stream.latest(projection="nearest").attrs["biased"] and len(stream.latest(by_table=True)) == 1
    with pytest.raises(geodp.InputError, match="already"):
        bytes(tally)
    with pytest.raises(geodp.ExhaustedError, match="step=5"):
        stream.step(counts=[1, 1])


def test_the_limit_that_a_stream_is_opened_with_holds_in_each_step():
    stream = geodp.Stream("total:x", domain={"x": 2}, steps=2, id_column="id", contributions=2, **EXACT)
    answers = stream.step(records=pd.DataFrame({"id": ["ann"] * 5 + ["bob"], "x": 0}))
    assert rounded(answers) == [3] and answers.attrs["guarantee"]["contributions"] == 2


def test_a_gap_gives_the_commands_error_and_lets_a_person_count_once_in_a_step(command, tmp_path):
    terms = {"steps": 400, "contributions": 3, "min_gap": 168, **EXACT}
    (tmp_path / "counts").write_text("5\n")
    words = ["--counts", "counts", "--state", "theirs", *interfaces.words(terms), "--json"]
    theirs = json.loads(command("stream", "total:1", *words))
    ours = geodp.stream("total:1", counts=[5], state=tmp_path / "ours", **terms)
    assert rounded(ours) == [5] and ours.std_error.tolist() == theirs["std_errors"]
    assert ours.attrs["guarantee"]["min_gap"] == 168
    stream = geodp.Stream("total:x", domain={"x": 2}, id_column="id", **terms)
    assert rounded(stream.step(records=pd.DataFrame({"id": ["ann"] * 5 + ["bob"], "x": 0}))) == [2]
    assumed = geodp.Stream(stream.plan, **terms)
    assert rounded(assumed.step(tally=geodp.tally(stream.plan, counts=[1, 2]))) == [3]


def test_python_and_the_command_take_turns_on_one_state_with_one_charge(command, tmp_path):
    ledger = tmp_path / "ledger"
    geodp.ledger(ledger, **EXACT)
    terms = {"state": tmp_path / "state", "ledger": ledger, "share": "1/2"}
    plan = geodp.plan("prefix:2", steps=4, ledger=ledger, share="1/2", output=tmp_path / "plan")
    assert rounded(geodp.stream(plan, counts=[1, 2], **terms)) == [1, 3]
    (tmp_path / "counts").write_text("10\n20\n")
    theirs = json.loads(command("stream", "plan", "--counts", "counts", *interfaces.words(terms), "--json"))
    with pytest.warns(UserWarning, match="step 2 was taken before"):
        again = geodp.stream(plan, counts=tmp_path / "gone", step=2, **terms)
    assert again.answer.tolist() == theirs["answers"] and rounded(again) == [11, 33]
    # The exception is kept, and the state must be free all the same.
    with pytest.raises(geodp.InputError, match="gap") as kept:
        geodp.stream(plan, counts=[1, 1], step=4, **terms)
    with geodp.Stream(plan, **terms) as stream:
        with pytest.raises(geodp.InputError, match="state"):
            geodp.Stream(plan, **terms)
        assert rounded(stream.step(counts=[0, 1])) == [11, 34] and kept.value
    with pytest.raises(geodp.InputError, match="closed"):
        stream.step(counts=[1, 1])
    with pytest.raises(geodp.BudgetError):
        geodp.stream(plan, counts=[1, 1], state=terms["state"], rho=1)
    assert len(geodp.ledger(ledger)["entries"]) == 1


def test_nothing_starts_a_stream_twice_by_accident():
    with pytest.raises(geodp.InputError, match="state=FILE"):
        geodp.stream("total:1", counts=[1], steps=2, **EXACT)
    with pytest.raises(geodp.InputError, match="steps=T"):
        geodp.Stream("total:1", **EXACT)
    stream = geodp.Stream("total:1", steps=2, **EXACT)
    assert copy.copy(stream) is stream
    for duplicate in (copy.deepcopy, pickle.dumps):
        with pytest.raises(TypeError, match="cannot be copied"):
            duplicate(stream)


def test_threads_that_share_a_stream_each_get_a_step_of_their_own():
    stream = geodp.Stream("total:1", steps=40, **EXACT)
    with ThreadPoolExecutor(4) as pool:
        steps = list(pool.map(lambda _: stream.step(counts=[1]), range(40)))
    assert sorted((step.attrs["step"], *rounded(step)) for step in steps) == [(n, n) for n in range(1, 41)]


def test_a_fleets_streams_are_summed_at_one_step(tmp_path):
    plan = geodp.plan("total:1", steps=2, **EXACT)
    for device in range(3):
        stream = geodp.Stream(plan, **EXACT)
        for step in (1, 2):
            stream.step(counts=[10 * step], measurement=tmp_path / f"{device}-{step}")
    with pytest.raises(geodp.InputError, match="several steps.*step=N"):
        geodp.estimate(plan, tmp_path)
    with pytest.warns(UserWarning, match="3 of another period"):
        assert rounded(geodp.estimate(plan, tmp_path, step=2)) == [90]
