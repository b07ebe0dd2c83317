"""Quantiles from the rows of a release."""

import json

import geodp
import pandas as pd
import pytest


@pytest.fixture(scope="module")
def by_group():
    records = pd.DataFrame({"age": [15] * 5 + [35] * 9 + [None] * 20, "level": list("aaaaabbbbbbbbb" + "ab" * 10)})
    domain = {"age": {"min": 0, "max": 50, "bins": 5, "missing": True}, "level": ["a", "b"]}
    options = {"also": ["identity:level"], "quantiles": 0.5, "rho": 1e9}
    return geodp.release("prefix:age,identity:level", records=records, domain=domain, **options)


def test_blanks_are_left_out():
    records = pd.DataFrame({"x": [10] * 600 + [None] * 1000})
    cdf = geodp.release("prefix:x", records=records, domain={"x": {"size": 20, "missing": True}}, rho=1e9)
    assert geodp.quantiles(cdf, [0.5]).to_numpy().tolist() == [[0.5] + [10] * 6]


def test_each_group_has_its_row_as_in_the_command(by_group):
    found = geodp.quantiles(by_group, [0.5])
    assert list(found.columns) == "level bin lower upper value value_lower value_upper level_label".split()
    assert found.to_numpy().tolist() == [[0.5, 1, 1, 1, 15, 10, 20, "a"], [0.5, 3, 3, 3, 35, 30, 40, "b"]]
    assert found.value.tolist() == [each["value"] for each in by_group.attrs["quantiles"]]


def test_rows_may_be_sliced_shuffled_or_indexed_by_their_labels(by_group):
    rows = by_group[by_group.level == "b"]
    for frame in (rows, rows[::-1], rows[2:], rows.set_index("age"), rows.drop(columns="level")):
        assert geodp.quantiles(frame, iter([0.5]))[["bin", "value"]].to_numpy().tolist() == [[3, 35]]


def test_answers_without_labels_or_attrs_are_one_cdf():
    cdf = geodp.release("prefix:4", counts=[1, 0, 5, 1], rho=1e9)
    for frame in (cdf, cdf[["answer", "lower", "upper"]], pd.DataFrame(cdf.to_dict())):
        assert geodp.quantiles(frame, [0.1, 0.5]).bin.tolist() == [0, 2]


def test_attrs_survive_json_and_parquet(by_group, tmp_path):
    by_group.to_parquet(tmp_path / "answers.parquet")
    again = pd.read_parquet(tmp_path / "answers.parquet")
    assert again.attrs == json.loads(json.dumps(by_group.attrs)) == by_group.attrs
    assert geodp.quantiles(again, [0.5]).value.tolist() == [15, 35]
