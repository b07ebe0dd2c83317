"""Records from frames: no dtype and no single value changes how the others are read."""

import datetime
import decimal
import io
import subprocess
import sys
import uuid

import duckdb
import geodp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest


def counts(records, bins, **options):
    table = records if hasattr(records, "columns") else pd.DataFrame({"x": records})
    return geodp.release("identity:x", records=table, domain={"x": bins}, rho=1e9, **options).answer.round().tolist()


def people(ids, **options):
    frame = pd.DataFrame({"id": ids})
    return round(geodp.release("total", records=frame, domain={"x": 1}, id_column="id", rho=1e9, **options).answer[0])


def objects(*values):
    return pd.Series(np.fromiter(values, object), dtype=object)


class Unprintable:
    def __str__(self):
        raise RuntimeError("a private value")

    __repr__ = __str__


class Contrary:
    def __eq__(self, other):
        raise RuntimeError("a private value")

    __ne__ = __eq__
    __bool__ = __hash__ = None


def test_one_id_is_one_person_however_it_is_spelt_or_typed():
    assert people(["ann", "ann\u200b", " ann", "\ufeffann"]) == 1
    assert people(objects(17, "17", 17.0, np.float32(17), np.uint8(17), "17.00", decimal.Decimal("17.0"))) == 1


def test_different_ids_stay_different_people():
    assert people(objects(True, 1, "a", "a\0", "a\0b", "b\udc80", "b\udc81", "b\ud800")) == 8
    assert people(objects(2**63, 2**63 + 1, 2**200, 2**200 + 1, 10**5000, 10**5000 + 1, -(2**63))) == 7
    assert people(np.array([2**64 - 1, 2**64 - 2], np.uint64)) == 2
    assert people(objects(*(b"\xff" * 6 + number.to_bytes(2) for number in range(1000)))) == 1000
    sparse = pd.arrays.SparseArray(objects(2**60, 2**60 + 1, np.nan), dtype=pd.SparseDtype(int, np.nan))
    assert people(sparse, on_invalid="skip") == 2
    assert people(objects(uuid.UUID(int=1), uuid.UUID(int=2), str(uuid.UUID(int=1)))) == 2


@pytest.mark.parametrize("rule", ["skip", "clamp"])
def test_no_object_raises_or_changes_another_row(rule):
    odd = [10**5000, "\ud800", "\udc80", Unprintable(), Contrary(), [1, 2], {}, np.ones(2), 1j, b"\xff", "a\0", pd.NA]
    odd += [decimal.Decimal("sNaN"), np.datetime64("99999-01-01"), np.timedelta64(1), pd.NaT, np.ma.masked, object]
    for value in odd:
        assert counts(objects("a", value, "b", 7), ["a", "b", "7"], on_invalid=rule) == [1, 1, 1]
    assert counts(objects(0, 10**5000, -(10**5000), 1), 2, on_invalid="skip") == [1, 1]
    assert people(objects("a", Unprintable(), None, "b"), on_invalid=rule) == 2


def test_objects_of_one_type_do_not_change_each_other():
    class Word:
        def __init__(self, text):
            self.text = text

        def __str__(self):
            return self.text

    words = [Word(None if number % 7 == 0 else "aé"[number % 2]) for number in range(70)]
    assert counts(objects(*words), ["a", "é"], on_invalid="skip") == [30, 30]
    many = [*words, *(Word("a") for _ in range(5000))]
    assert counts(objects(*many), ["a", "é"], on_invalid="skip") == [5030, 30]
    assert counts(objects(1, 2**70, np.uint64(2**64 - 1), np.uint64(0)), 2, on_invalid="clamp") == [1, 3]


def test_a_value_without_text_is_invalid_and_not_blank():
    assert counts(objects(Unprintable(), None), {"size": 1, "missing": True}, on_invalid="skip") == [0, 1]
    assert counts(objects(Unprintable()), {"edges": ["-inf", "2026-05-01", "inf"]}, on_invalid="clamp") == [0, 0]
    with pytest.raises(geodp.InputError, match="row 0.*unreadable"):
        counts(objects(Unprintable()), 1)


@pytest.mark.parametrize(
    ("values", "label"),
    [
        (pa.array([0, 3_000_000, 2**31 - 1], pa.date32()), "1970-01-01"),
        (pa.array([0, 2**40, 2**62], pa.timestamp("s")), "1970-01-01 00:00:00"),
        (pa.array([0, 2**40, 2**62], pa.timestamp("s", "UTC")), "1970-01-01 00:00:00+00:00"),
        (pa.array([b"a", b"\xff\xfe"]).view(pa.string()), "a"),
    ],
    ids=["date", "time", "zoned time", "not UTF-8"],
)
def test_an_arrow_value_that_python_cannot_hold_is_skipped(values, label):
    for chunks in ([values], [values[:1], values[1:]]):
        column = pa.chunked_array(chunks)
        for table in (pa.table({"x": column}), pd.DataFrame({"x": pd.arrays.ArrowExtensionArray(column)})):
            assert counts(table, [label], on_invalid="skip") == [1]


@pytest.mark.parametrize(
    "dtype",
    [
        *["int8", "uint16", ">i4", "uint64", "float16", "float32", "longdouble", "object", "category", "Sparse[int]"],
        *["Int8", "UInt64", "Float32", "string[python]", "string[pyarrow]", "int16[pyarrow]"],
    ],
)
def test_every_dtype_of_numbers_is_read_in_any_layout(dtype):
    frame = pd.DataFrame({"x": pd.Series([2, 0, 2, 1, 1, 2]).astype(dtype)})
    assert counts(frame, 3) == [1, 2, 3] and counts(frame[1:], 3) == [1, 2, 2]
    assert counts(frame[::-2], 3) == [1, 1, 1] and counts(frame[:0], 3) == [0, 0, 0]


@pytest.mark.parametrize("dtype", ["float64", "Float64", "Int64", "boolean", "object", "category", "double[pyarrow]"])
def test_every_dtypes_missing_value_is_blank(dtype):
    assert counts(pd.Series([1, None, None]).astype(dtype), {"size": 2, "missing": True}) == [0, 1, 2]


def test_in_arrow_a_null_is_blank_and_nan_is_invalid():
    values = {"x": [0.0, None, None, np.nan]}
    for table in (pa.table(values), pl.DataFrame(values)):
        assert counts(table, {"size": 1, "missing": True}, on_invalid="skip") == [1, 2]


@pytest.mark.parametrize(
    "values",
    [
        pd.Series(pd.cut([1, np.nan], [0, 10])),
        pd.Series(pd.period_range("2026-05", periods=1, freq="M")).reindex([0, 1]),
        pd.Series(pd.to_timedelta(["1 day", None])),
        pd.Series(pd.to_datetime(["2026-05-01 08:15", None])),
        pd.Series(pd.to_datetime(["2026-05-01 08:15+02:00", None])),
        pd.Series([datetime.date(2026, 5, 1), None]),
        pd.Series([datetime.time(8, 15), None], dtype=pd.ArrowDtype(pa.time64("us"))),
        pd.Series([(1, 2), None]).astype("category"),
    ],
    ids=lambda values: str(values.dtype),
)
def test_other_dtypes_are_read_as_pandas_shows_them(values):
    assert counts(values, {"labels": [str(values[0])], "missing": True}) == [1, 1]


def test_float32_falls_in_the_bin_of_its_decimal():
    value = np.float32([0.7])
    tables = [value, pd.array(value), pd.Categorical(value), objects(value[0]), pl.DataFrame({"x": value})]
    for table in [*tables, pa.table({"x": value}), duckdb.sql("SELECT 0.7::FLOAT AS x")]:
        assert counts(table, {"min": 0, "max": 1, "bins": 10}).index(1) == 7
    assert counts(np.float32([0.1]), {"edges": np.float32([0, 0.1, 1])}) == [0, 1]


def test_numbers_are_refused_where_one_record_could_have_picked_the_dtype():
    labels = ["250.1", "250.10", "V70"]
    text = "x\n" + "250.10\n" * 500
    numbers = pd.read_csv(io.StringIO(text))
    for table in (numbers, numbers.astype("category"), numbers.astype("Float64"), pl.read_csv(text.encode())):
        with pytest.raises(geodp.InputError, match="as text"):
            counts(table, labels, on_invalid="skip")
    assert counts(pd.read_csv(io.StringIO(text), dtype=str), labels) == [0, 500, 0]
    assert counts(pd.read_csv(io.StringIO(text + "V70\n"), dtype=str), labels) == [0, 500, 1]


def test_booleans_infinite_edges_and_loose_names_are_read_as_by_the_command():
    assert counts([True, True, False], 2) == [1, 2]
    for edges in ([-np.inf, 0, float("inf")], np.array([-np.inf, 0, np.inf])):
        assert counts([-5, 1e300, 3], {"edges": edges}) == [1, 2]
    frame = pd.DataFrame({"Marital Status": ["single"], 7: [0]})
    domain = {"marital_status": pd.Index(["married", "single"]), 7: np.int64(1)}
    assert geodp.release("marginals:2", records=frame, domain=domain, rho=1e9).answer.round().tolist() == [0, 1]


def test_a_column_is_neither_guessed_nor_taken_from_two():
    with pytest.raises(geodp.InputError, match="no column 'q1.1'"):
        geodp.release("identity:q1.1", records=pd.DataFrame({"q11": [0]}), domain={"q1.1": 1}, rho=1)
    with pytest.raises(geodp.InputError, match="both named"):
        counts(pd.DataFrame([[0, 0]], columns=["x", "x"]), 1)
    twins = pd.DataFrame([[0, 1]], columns=["x", "x"])
    assert geodp.release("identity:x#2", records=twins, domain={"x#2": 2}, rho=1e9).answer.round().tolist() == [0, 1]
    with pytest.raises(geodp.InputError, match="no column 'x'"):
        counts(pd.DataFrame({"x\0y": [0]}), 1)


def test_an_error_names_a_pandas_row_by_its_index():
    with pytest.raises(geodp.InputError, match="^row 'bob', column 'x'"):
        counts(pd.Series({"ann": 0, "bob": 9}), 2)


def test_each_row_of_a_polars_frame_in_large_chunks_is_read_once():
    chunks = [pl.DataFrame({"x": np.full(rows, value)}) for value, rows in enumerate([70_000, 200_000, 1])]
    frame = pl.concat(chunks, rechunk=False)
    assert frame.n_chunks() == 3 and counts(frame, 3) == [70_000, 200_000, 1] and counts(frame[:0], 1) == [0]
    with pytest.raises(geodp.InputError, match="^row 270000, "):
        counts(frame, 2)


def test_columns_that_are_not_used_are_not_touched():
    lazy = pl.LazyFrame({"x": [0, 1], "^.*$": ["a", "b"]}).with_columns(broken=pl.nth(1).cast(pl.Int8))
    with pytest.raises(pl.exceptions.InvalidOperationError):
        lazy.collect()
    for table in (lazy, pa.table({"other": [[1], [2]], "x": [0, 1]}), pd.DataFrame({"x": [0, 1], 5: Unprintable()})):
        options = {"records": table, "domain": {"x": 2}, "rho": 1e9}
        assert geodp.release("identity:x", **options).answer.round().tolist() == [1, 1]
        assert geodp.release("total", **options).answer.round().tolist() == [2]


def test_a_stream_that_fails_midway_gives_no_tally():
    def batches():
        yield pa.record_batch({"x": [0]})
        raise OSError("the disk is gone")

    with pytest.raises(geodp.Error, match="the disk is gone"):
        reader = pa.RecordBatchReader.from_batches(pa.schema({"x": pa.int64()}), batches())
        geodp.release("total:x", records=reader, domain={"x": 1}, on_invalid="skip", rho=1)


def test_pandas_needs_no_pyarrow():
    script = """
import sys
sys.modules["pyarrow"] = None
import geodp, pandas as pd
frame = pd.DataFrame({"a": ["u", "v", None], "b": pd.Categorical([1, 0, 0]), "c": [0.0, 1, 1], "id": [1, "k", 2]})
domain = {"a": ["u", "v"], "b": 2, "c": 2}
found = geodp.release("marginals:1", records=frame, domain=domain, id_column="id", on_invalid="skip", rho=1e9)
assert found.answer.round().tolist() == [1] * 6
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("others", [0, 3, 5000])
def test_a_polars_categorical_is_read_by_its_names_whatever_shares_its_codes(others):
    kind = pl.Categorical(pl.Categories.random())
    earlier = pl.Series([f"other {number}" for number in range(others)], dtype=kind)
    plan = geodp.plan("identity:x", domain={"x": {"labels": ["a", "b"], "missing": True}}, rho=1)
    for values, counts in [([None], [0, 0, 1]), (["b", None, "a", "b"], [1, 2, 1])]:
        frame = pl.DataFrame({"x": pl.Series(values, dtype=kind)})
        assert bytes(geodp.tally(plan, records=frame)) == bytes(geodp.tally(plan, counts=counts))
    assert len(earlier) == others


def test_a_long_frame_is_read_whole_and_its_first_fault_is_named():
    values = np.arange(300_007) % 3
    days = ["1970-01-01", "1970-01-02", "1970-01-03"]
    plan = geodp.plan("marginals:3", domain={"x": 3, "flag": 2, "day": days}, rho=1)
    frame = pl.DataFrame({"x": values, "flag": values == 1, "day": pl.Series(values, dtype=pl.Int32).cast(pl.Date)})
    counts = np.zeros((3, 2, 3), int)
    np.add.at(counts, (values, (values == 1).astype(int), values), 1)
    assert bytes(geodp.tally(plan, records=frame, threads=3)) == bytes(geodp.tally(plan, counts=counts))
    values[[201_234, 250_000]] = 7
    with pytest.raises(geodp.InputError, match="row 201234,"):
        geodp.tally(plan, records=frame.with_columns(x=values), threads=3)
