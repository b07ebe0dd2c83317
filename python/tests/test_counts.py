"""Counts and matrices go to the cells that their labels name."""

import collections
import datetime
import warnings

import duckdb
import geodp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

pytestmark = pytest.mark.filterwarnings("error")
DOMAIN = {"sex": ["M", "F"], "smoker": ["yes", "no"]}
PEOPLE = pd.DataFrame([("F", "no")] * 4 + [("F", "yes")] * 3 + [("M", "no")] * 2, columns=["sex", "smoker"])


def answers(workload, counts, domain=None):
    return geodp.release(workload, counts=counts, domain=domain, rho=1e9).answer.round().tolist()


@pytest.mark.parametrize(
    "counts",
    [
        pd.Series({"F": 7, "M": 2}),
        {"F": 7, "M": 2},
        collections.Counter(PEOPLE.sex),
        PEOPLE.sex.value_counts(),
        PEOPLE.sex.astype("category").value_counts().to_frame(),
        pd.DataFrame({"F": [7], "M": [2]}),
        pl.DataFrame({"F": [7], "M": [2]}),
        pa.table({"F": [7], "M": [2]}),
        pd.Series([2, 7]),
        pl.Series([2, 7]),
        pa.chunked_array([[2], [7]]),
    ],
    ids=lambda counts: type(counts).__name__,
)
def test_counts_follow_their_labels_and_without_any_their_order(counts):
    assert answers("identity:sex", counts, {"sex": ["M", "F"]}) == [2, 7]


@pytest.mark.parametrize(
    "counts",
    [
        pd.crosstab(PEOPLE.sex, PEOPLE.smoker),
        pd.crosstab(PEOPLE.smoker, PEOPLE.sex),
        PEOPLE.value_counts(),
        PEOPLE.groupby(["smoker", "sex"]).size(),
        PEOPLE.value_counts().to_dict(),
    ],
    ids=["crosstab", "transposed", "value_counts", "groupby", "dict"],
)
def test_a_table_may_be_either_way_round_and_leave_empty_cells_out(counts):
    assert answers("identity:sex,identity:smoker", counts, DOMAIN) == [0, 2, 3, 4]


@pytest.mark.parametrize(
    "counts",
    [
        PEOPLE.value_counts().reset_index(),
        PEOPLE.value_counts().reset_index().astype(str).iloc[::-1, ::-1],
        PEOPLE.groupby(["smoker", "sex"]).size().reset_index(),
        PEOPLE.groupby(["smoker", "sex"], as_index=False).size().set_index("sex"),
        PEOPLE.assign(shop=range(9)).value_counts().reset_index(),
        pl.DataFrame(PEOPLE.to_dict("list")).group_by("smoker", "sex").len(),
        pl.LazyFrame(PEOPLE.to_dict("list")).group_by("smoker", "sex").len(),
        pa.table(PEOPLE).group_by(["sex", "smoker"]).aggregate([([], "count_all")]),
        pa.table(PEOPLE.value_counts().reset_index()).to_reader(),
        duckdb.from_df(PEOPLE).aggregate("count(*), sex, smoker"),
    ],
    ids=lambda counts: type(counts).__name__,
)
def test_a_frame_may_have_a_row_for_each_group(counts):
    assert answers("identity:sex,identity:smoker", counts, DOMAIN) == [0, 2, 3, 4]


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_groups_labels_fall_where_its_records_would(kind):
    hours = [datetime.datetime(2026, 5, 1, hour, tzinfo=datetime.UTC) for hour in (1, 14, 15)]
    for labels, bins in [
        (hours, {"from": "2026-05-01", "to": "2026-05-02", "every": "day", "zone": "Asia/Tokyo"}),
        ([hour.replace(tzinfo=None) for hour in hours], {"edges": ["2026-05-01", "2026-05-01T15:00", "inf"]}),
        (np.float32([0.1, 0.6, 0.7]), {"edges": [0, 0.7, 1]}),
        ([30, 20, 70], {"edges": [0, 65, 120]}),
        ([2, 5, None], {"edges": [0, 9], "missing": True}),
        (["a", "A.", "?"], {"labels": ["a"], "aliases": {"a.": "a"}, "other": True}),
    ]:
        assert answers("identity:x", kind({"n": [1, 2, 4], "x": labels}), {"x": bins}) == [3, 4]
    assert answers("identity:x", kind({"x": [False, True], "n": [3, 4]}), {"x": [False, True]}) == [3, 4]
    with pytest.raises(geodp.InputError, match="row 1, column 'n'.*negative"):
        answers("identity:x", kind({"x": [0, 1], "n": [3, -4]}), {"x": 2})
    with pytest.raises(geodp.InputError, match="whole numbers"):
        answers("identity:x", kind({"F": [7.0], "M": [np.nan]}), {"x": ["F", "M"]})


def test_groups_are_read_from_parquet_too(tmp_path):
    days = [datetime.date(2026, 5, day) for day in (2, 2, 1)]
    pq.write_table(pa.table({"n": [1, 2, 4], "sex": ["F", "M", None], "day": days}), tmp_path / "groups.parquet")
    domain = {"day": {"from": days[2], "to": days[0], "every": "day"}, "sex": {"labels": ["F", "M"], "missing": True}}
    assert answers("identity:day,identity:sex", tmp_path / "groups.parquet", domain) == [0, 0, 4, 1, 2, 0]


def test_a_cross_table_adds_up_labels_that_share_a_bin():
    domain = {
        "sex": {"labels": ["X"], "other": True},
        "smoker": {"labels": ["any"], "aliases": {"no": "any", "yes": "any"}},
    }
    assert answers("identity:sex,identity:smoker", pd.crosstab(PEOPLE.sex, PEOPLE.smoker), domain) == [0, 9]


def test_one_person_does_not_move_the_others_between_values_and_positions():
    domain = {"k": {"edges": [0, 4, 8, 99]}}
    for group in (lambda people: people.k.value_counts(), lambda people: people.groupby("k").size()):
        with pytest.warns(UserWarning, match="read as its values"):
            assert answers("identity:k", group(pd.DataFrame({"k": [1, 1, 1, 2, 2, 3]})), domain) == [6, 0, 0]
        assert answers("identity:k", group(pd.DataFrame({"k": [1, 1, 1, 2, 2, 3, 9]})), domain) == [6, 0, 1]


def test_groups_that_look_alike_add_up(tmp_path):
    groups = pa.table({"a": ["x", "x ", "", None], "n": [1, 2, 4, 8]})
    domain = {"a": {"labels": ["x"], "missing": True}}
    for counts in (groups, {"x": 1, "x ": 2, "": 4, None: 8}):
        assert answers("identity:a", counts, domain) == [3, 12]
    pq.write_table(groups, tmp_path / "groups.parquet")
    assert answers("identity:a", tmp_path / "groups.parquet", domain) == [3, 12]


def test_numbers_and_blanks_are_labels_too():
    values = pd.Series([2, 2, 2, 1, 1, 0, None], name="x")
    assert answers("identity:x", values.value_counts(dropna=False), {"x": {"size": 3, "missing": True}}) == [1, 2, 3, 1]
    assert answers("identity:3", pd.Series([5, 6, 7])[::-1]) == [5, 6, 7]
    assert answers("identity:x", pd.Series([5, 6], pd.RangeIndex(2, name="x")), {"x": [1, 0]}) == [6, 5]


def test_a_stray_label_is_named_and_labels_that_match_nothing_warn_before_any_is_spent():
    domain = {"region": ["north", "south", "east"]}
    with pytest.raises(geodp.InputError, match="Total"):
        answers("identity:region", pd.Series({"north": 1, "south": 2, "Total": 3}), domain)
    with pytest.raises(UserWarning) as raised:
        answers("identity:region", {"a": 1, "b": 2, "c": 3}, domain)
    assert not hasattr(raised.value, "result")
    with warnings.catch_warnings(record=True, action="always") as given:
        assert answers("identity:region", {"a": 1, "b": 2, "c": 3}, domain) == [1, 2, 3]
    assert [warning.filename for warning in given] == [__file__]


def test_a_table_of_mixed_types_is_exact_to_64_bits():
    plan = geodp.plan("identity:x", domain={"x": ["a", "b"]}, rho=1)
    columns = {"a": np.array([2**63 + 1], np.uint64), "b": np.array([1.0])}
    for table in (pd.DataFrame(columns), pl.DataFrame(columns)):
        assert bytes(geodp.tally(plan, counts=table)) == bytes(geodp.tally(plan, counts=[2**63 + 1, 1]))


@pytest.mark.parametrize("counts", [pd.array([1, None]), pl.Series([1, None]), PEOPLE.sex.value_counts().reset_index()])
def test_blanks_and_text_are_not_counts(counts):
    with pytest.raises(geodp.InputError, match="count"):
        answers("identity:2", counts)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, lambda columns: pd.DataFrame(columns).iloc[0]])
def test_a_matrixs_columns_follow_their_labels(kind):
    matrix = kind({"F": [1], "M": [0]})
    assert answers(matrix, [2, 7], {"sex": ["M", "F"]}) == [7]


def test_a_matrixs_labels_that_match_nothing_warn_once_and_before_any_is_spent():
    matrix = pd.DataFrame({"p": [1], "q": [0]})
    with pytest.raises(UserWarning) as raised:
        answers(matrix, [2, 7], {"sex": ["M", "F"]})
    assert not hasattr(raised.value, "result")
    with warnings.catch_warnings(record=True, action="always") as given:
        assert answers(matrix, [2, 7], {"sex": ["M", "F"]}) == [2]
        geodp.plan(matrix, domain={"sex": ["M", "F"]}, rho=1)
    assert len(given) == 2
