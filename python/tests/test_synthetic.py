"""Whole answers, and the records that have them."""

import pickle

import geodp
import numpy as np
import pandas as pd
import pytest

DOMAIN = {
    "code": 2,
    "unused": 5,
    "label": {"labels": ["=a", "007", "b,c"], "other": True, "missing": True},
    "number": {"edges": [0, 0.1, 0.2], "missing": True},
    "day": {"from": "2026-03-28", "to": "2026-03-29", "every": "day", "zone": "Europe/Berlin"},
}
TABLE = "identity:code,identity:label,identity:number,prefix:day"
WHOLE = {"projection": "whole", "synthetic": True}


def recounted(records):
    return geodp.release(TABLE, records=records, domain=DOMAIN, rho=1e9).answer.round().tolist()


def test_the_frame_and_the_file_both_tally_to_the_answers(tmp_path):
    plan = geodp.plan(TABLE, domain=DOMAIN, rho=1)
    measurement = geodp.measure(plan, counts=[20] * 60, rho=1)
    answers = geodp.estimate(plan, measurement, **WHOLE)
    records = answers.attrs["synthetic"].frame
    assert list(records) == ["code", "label", "number", "day"] and records.code.dtype == np.int64
    assert set(records.label.dropna()) == {"=a", "007", "b,c", "(other)"} and records.number.isna().any()
    assert len(records) == answers.attrs["records"] and answers.attrs["duality_gap"] is None
    assert "faithful only on the queries" in records.attrs["caveat"]
    written = geodp.estimate(plan, measurement, projection="whole", synthetic=tmp_path / "records.csv")
    assert written.attrs["synthetic"] == answers.attrs["synthetic"]
    assert recounted(records) == recounted(tmp_path / "records.csv") == answers.answer.tolist()


def test_no_records_give_a_frame_with_columns_and_no_rows():
    answers = geodp.release(TABLE, counts=[0] * 60, domain=DOMAIN, rho=1e9, **WHOLE)
    assert answers.attrs["synthetic"].frame.shape == (0, 4)


def test_answers_with_records_can_be_sliced_joined_and_saved(tmp_path):
    first, second = (geodp.release("identity:2", counts=[1, 2], rho=1e9, **WHOLE) for _ in range(2))
    assert first[:1].attrs["synthetic"].frame is first.attrs["synthetic"].frame
    pd.concat([first, second]).to_parquet(tmp_path / "both.parquet")
    assert sorted(pickle.loads(pickle.dumps(first)).attrs["synthetic"].frame.axis1) == [0, 1, 1]


def test_tables_and_streams_have_them_too():
    (table,) = geodp.release("identity:2", counts=[1, 2], rho=1e9, by_table=True, **WHOLE).values()
    assert len(table.attrs["synthetic"].frame) == 3
    with geodp.Stream("identity:2", steps=2, rho=1e9) as stream:
        assert len(stream.step(counts=[1, 2], **WHOLE).attrs["synthetic"].frame) == 3
        stream.step(counts=[4, 0])
        assert len(stream.latest(**WHOLE).attrs["synthetic"].frame) == 7


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"synthetic": True}, geodp.InputError, "pass projection='whole'$"),
        ({"total": 2**30 + 1, **WHOLE}, geodp.TooLargeError, "leave out synthetic"),
        ({"total": 2**31, "projection": "whole"}, geodp.TooLargeError, "use projection='nearest'$"),
    ],
)
def test_a_refusal_leaves_the_tally_unspent(options, error, words):
    plan = geodp.plan("identity:2", rho=1)
    tally = geodp.tally(plan, counts=[1, 2])
    with pytest.raises(error, match=words):
        geodp.release(plan, tally=tally, rho=1, **options)
    assert geodp.release(plan, tally=tally, rho=1e9, projection="whole").answer.tolist() == [1, 2]


def test_too_many_noisy_records_are_a_warning_beside_the_answers():
    with pytest.warns(UserWarning, match="the answers stand"):
        answers = geodp.release("identity:1", counts=[2**30 + 1], rho=1e9, **WHOLE)
    assert answers.answer[0] == 2**30 + 1 and "synthetic" not in answers.attrs
