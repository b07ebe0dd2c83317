"""Parquet, folders and workbooks: their types, their layouts, and what is refused."""

import datetime as dt
import decimal
import gzip
import uuid

import geodp
import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import savers
import xlsxwriter


def counts(records, domain, workload=None, **options):
    workload = workload or ",".join(f"identity:{name}" for name in domain)
    answers = geodp.release(workload, records=records, domain=domain, rho=1e9, method="spherical", **options)
    return answers.answer.round().astype(int).tolist()


def decimals(kind):
    return [decimal.Decimal("-1.50"), decimal.Decimal("20.00")], kind, [-1.5, 20]


def times(kind, zone=""):
    moments = [dt.datetime(1969, 12, 31, 23, 59, 59, 500_000), dt.datetime(2026, 5, 1, 8, 15)]
    return moments, kind, [f"1969-12-31 23:59:59.500{zone}", f"2026-05-01 08:15:00{zone}"]


IDS = [uuid.UUID(int=7), uuid.UUID(int=2**127 + 0xAB)]
TYPES = {
    "int8": ([-128, 127], pa.int8(), [-128, 127]),
    "uint16": ([0, 65535], pa.uint16(), [0, 65535]),
    "uint32": ([1, 2**32 - 1], pa.uint32(), [1, 2**32 - 1]),
    "uint64": ([1, 2**64 - 1], pa.uint64(), ["1", str(2**64 - 1)]),
    "float16": ([np.float16(0.1), np.float16(3)], pa.float16(), [0.1, 3]),
    "float32": ([0.7, -2], pa.float32(), [0.7, -2]),
    "bool": ([False, True], pa.bool_(), ["false", "true"]),
    "string": (["é" * 40, "b"], pa.string(), ["é" * 40, "b"]),
    "binary": ([b"caf\xe9", b"b"], pa.binary(), ["café", "b"]),
    "fixed": ([b"ab", b"cd"], pa.binary(2), ["ab", "cd"]),
    "date": ([dt.date(1969, 12, 31), dt.date(1970, 1, 2)], pa.date32(), ["1969-12-31", "1970-01-02"]),
    **{f"decimal{digits}": decimals(pa.decimal128(digits, 2)) for digits in [5, 15, 38]},
    "decimal60": decimals(pa.decimal256(60, 2)),
    **{unit: times(pa.timestamp(unit)) for unit in ["ms", "us", "ns"]},
    **{f"{unit} with a zone": times(pa.timestamp(unit, "Asia/Tokyo"), "+00:00") for unit in ["ms", "us", "ns"]},
}


@pytest.mark.parametrize("name", TYPES)
def test_each_type_falls_where_it_does_from_a_frame(name, tmp_path):
    (first, second), kind, labels = TYPES[name]
    table = pa.table({"x": pa.array([None, first, second, None, second, None] * 3, kind)})
    domain = {"x": {"labels": labels, "missing": True}}
    assert counts(table, domain) == [3, 6, 9]
    for options in [{}, {"use_dictionary": False, "store_decimal_as_integer": True}, {"data_page_version": "2.0"}]:
        pq.write_table(table, tmp_path / "x", **options)
        assert counts(tmp_path / "x", domain) == [3, 6, 9], options


def test_sparks_times_are_instants_and_a_column_of_nothing_is_blank(tmp_path):
    moments, kind, labels = times(pa.timestamp("us", "UTC"), "+00:00")
    table = pa.table({"x": pa.array(moments, kind), "y": pa.nulls(2)})
    pq.write_table(table, tmp_path / "x", use_deprecated_int96_timestamps=True)
    assert counts(tmp_path / "x", {"x": labels, "y": {"size": 1, "missing": True}}) == [0, 1, 0, 1]


def test_a_uuid_is_one_person_in_parquet_and_in_text(tmp_path):
    pq.write_table(pa.table({"id": pa.array([id.bytes for id in IDS], pa.uuid()), "x": [0, 1]}), tmp_path / "a")
    (tmp_path / "b").write_text(f"id,x\n{IDS[0]},0\n{IDS[1]},1\n")
    assert counts([tmp_path / "a", tmp_path / "b"], {"x": 2}, id_column="id", contributions=1) == [1, 1]


def test_only_a_column_in_use_needs_a_type_and_a_codec_that_are_read(tmp_path):
    columns = {"list": [[1], [2, 3]], "pair": [{"x": 1, "y": 2}] * 2, "clock": [dt.time(1)] * 2, "far": [0, 1]}
    pq.write_table(pa.table(columns | {"x": [1, 1]}), tmp_path / "x", compression={"far": "brotli"})
    assert counts(tmp_path / "x", {"x": 2}) == [0, 2]
    refusals = {"list": "column of its own", "pair": "column of its own", "clock": "cast it", "far": "Brotli.*snappy"}
    for name, message in refusals.items():
        with pytest.raises(geodp.InputError, match=message):
            counts(tmp_path / "x", {name: 2}, on_invalid="skip")
    with pytest.raises(geodp.InputError, match="cannot tell the label"):
        counts(tmp_path / "x", {"x": ["1.0", "1.00"]})


@pytest.mark.parametrize("options", [{}, {"use_dictionary": ["y"], "max_rows_per_page": 1_700_001}])
def test_threads_that_share_a_row_group_read_each_row_once(options, tmp_path):
    x, y = np.random.default_rng(1).integers(0, 4, (2, 7_000_003), dtype=np.int32)
    x[-5] = 4
    table = pa.table({"x": x, "y": pa.array(y, mask=y == 3)})
    pq.write_table(table, tmp_path / "x", row_group_size=len(x), **options)
    domain = {"x": 4, "y": {"size": 3, "missing": True}}
    assert counts(tmp_path / "x", domain, threads=3, on_invalid="skip") == np.bincount(4 * x + y)[:16].tolist()
    with pytest.raises(geodp.InputError, match="row 6999998, column 'x'"):
        counts(tmp_path / "x", domain, threads=3)


PARTITIONERS = {
    "pyarrow": lambda table, path: pq.write_to_dataset(table, path, ["place", "day"]),
    "polars": lambda table, path: pl.from_arrow(table).write_parquet(path, partition_by=["place", "day"]),
    "DuckDB": savers.with_duckdb("FORMAT parquet, PARTITION_BY (place, day)"),
    "DuckDB's text": savers.with_duckdb("FORMAT csv, COMPRESSION zstd, PARTITION_BY (place, day)"),
}


@pytest.mark.parametrize("writer", PARTITIONERS)
def test_the_names_of_folders_are_columns(writer, tmp_path):
    places = ["a/b=c", "São 100%", None, "São 100%"]
    PARTITIONERS[writer](pa.table({"place": places, "day": [0, 0, 1, 1], "x": [0, 1, 1, 1]}), tmp_path / "t")
    place = {"labels": places[:2], "missing": True}
    assert counts(tmp_path / "t", {"place": place, "x": 2}) == [1, 0, 0, 2, 0, 1]
    assert counts(tmp_path / "t", {"day": 2}, header=True) == [2, 2]
    assert counts(tmp_path / "t", {"x": 2}, "total", id_column="day", contributions=1) == [2]


def test_a_file_in_a_folder_is_an_input_like_any_other(tmp_path):
    savers.SAVERS["folder of Parquet"](pa.table({"x": [0] * 200}), tmp_path / "t")
    with pytest.raises(geodp.InputError, match="part-2.*given twice"):
        counts([tmp_path / "t", tmp_path / "t/part-2"], {"x": 2})
    with pytest.raises(geodp.InputError, match="overwrite an input"):
        counts(tmp_path / "t", {"x": 2}, output=tmp_path / "t/part-2")


@pytest.mark.parametrize("from_1904", [False, True])
def test_a_cell_is_read_by_its_type_and_format(from_1904, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "x", {"date_1904": from_1904}) as book:
        sheet = book.add_worksheet()
        dated = book.add_format({"num_format": "dd/mm/yyyy hh:mm"})
        first_of_may = 46143 - 1462 * from_1904
        sheet.write_column(0, 0, ["x", 46143, True])
        sheet.write_column(3, 0, [first_of_may, first_of_may - 1e-10, first_of_may + 8.25 / 24, 0.5], dated)
        sheet.write_formula(7, 0, "=NA()", None, "#N/A")
        sheet.write_formula(8, 0, '="a"&"b"', None, "ab")
        sheet.write_rich_string(9, 0, "a", book.add_format({"bold": True}), "b")
    labels = [46143, "True", "2026-05-01", "2026-05-01 08:15:00", "12:00:00", "#N/A", "ab"]
    assert counts(tmp_path / "x", {"x": labels}) == [1, 1, 2, 1, 1, 1, 2]
    with pytest.raises(geodp.InputError, match="line 9, column 'x'"):
        counts(tmp_path / "x", {"x": labels[:-1]})


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_sheet_is_chosen_by_its_name_or_place_and_never_by_its_rows(tmp_path):
    people = [["People, by\nx"], [], ["x"], [1], ["x"], [1]]
    path = workbook(tmp_path / "x", Notes=[["See the next sheet"]], People=people, Bare=[[0], [1, 1]])
    assert counts(path, {"x": 2}, sheet="people") == [0, 2]
    assert counts(path, {"x": 2}, sheet="Bare", header=False, on_invalid="skip") == [1, 0]
    with pytest.raises(geodp.InputError, match="no header.*sheet: 'People', 'Bare'"):
        counts(path, {"x": 2})
    with pytest.raises(geodp.InputError, match="no sheet 'Other' among 'Notes'"):
        counts(path, {"x": 2}, sheet="Other")


def test_numbers_that_were_entered_as_text_are_refused_if_their_mark_is_in_doubt(tmp_path):
    path = workbook(tmp_path / "x", People=[["pay"], ["8.300"], ["1.234"], [2.5]])
    domain = {"pay": {"edges": [0, 10, 10_000]}}
    assert counts(path, domain, decimal="comma") == [1, 2]
    with pytest.raises(geodp.InputError, match="decimal"):
        counts(path, domain)


def test_a_strangers_plan_cannot_take_a_record_for_a_sheets_header(tmp_path):
    path = workbook(tmp_path / "x", People=[["name", "x"], ["ann", 1], ["bob", 0]])
    plan = geodp.Plan(bytes(geodp.plan("identity:ann", domain={"ann": ["bob"]}, rho=1)))
    with pytest.raises(geodp.InputError, match="the first line has no column"):
        geodp.tally(plan, records=path, on_invalid="skip")


def test_one_rounded_id_in_a_sheet_is_invalid_and_two_are_an_error(tmp_path):
    rows = [["id", "x"], [7, 0], [2.0**60, 1], [2.0**60, 1]]
    options = {"id_column": "id", "contributions": 1, "on_invalid": "skip"}
    assert counts(workbook(tmp_path / "x", People=rows), {"x": 2}, **options) == [1, 0]
    with pytest.raises(geodp.InputError, match="too long for floats"):
        counts(workbook(tmp_path / "x", People=[*rows, [2.0**61, 1]]), {"x": 2}, **options)


def test_a_row_of_blanks_counts_alike_everywhere_if_every_field_may_be_blank(tmp_path):
    frame = pd.DataFrame({"age": [1, None, None], "deck": ["A", None, "A"]})
    domain = {"age": {"size": 2, "missing": True}, "deck": {"labels": ["A"], "missing": True}}
    frame.to_csv(tmp_path / "text", index=False)
    frame.to_excel(tmp_path / "x.xlsx", index=False, engine="openpyxl")
    frame.to_parquet(tmp_path / "parquet")
    for records in [frame, *tmp_path.iterdir()]:
        assert counts(records, domain, "identity:age") == [0, 1, 2], records
        assert counts(records, {"age": domain["age"]}, blank_rows="count") == [0, 1, 2], records
    for records in [tmp_path / "text", tmp_path / "x.xlsx"]:
        assert counts(records, domain, "identity:age", blank_rows="skip") == [0, 1, 1]
        assert counts(records, {"age": domain["age"]}) == [0, 1, 1]
    for records in [frame, tmp_path / "parquet"]:
        with pytest.raises(geodp.InputError, match="dropna"):
            counts(records, domain, blank_rows="skip")


def test_counts_and_matrices_may_be_workbooks_parquet_or_compressed(tmp_path):
    grid = workbook(tmp_path / "grid", Counts=[[], [None, "x", "m", "f"], [None, 0, 1234, 2], [None, 1, 3, 4]])
    (tmp_path / "packed").write_bytes(gzip.compress(b"2\n1234\n4\n3\n"))
    matrix = workbook(tmp_path / "matrix", Queries=[[1, 0.125, 0, 0], [0, 0, 1.5, 1]])
    pq.write_table(pa.table({"x": [1, 0], "m": [3, 1234], "f": [4.0, 2.0]}), tmp_path / "columns")
    for given in [grid, tmp_path / "packed", tmp_path / "columns"]:
        answers = geodp.release(str(matrix), counts=given, domain={"x": 2, "sex": ["f", "m"]}, rho=1e9)
        assert answers.answer.tolist() == pytest.approx([156.25, 9], abs=0.01)


def test_a_merged_cell_is_the_value_of_each_of_its_rows(tmp_path):
    people = pd.DataFrame({"region": list("nnnsws"), "sex": list("ffmfmm"), "age": 1})
    domain = {"region": {"labels": ["n", "s", "w"], "missing": True}, "sex": ["f", "m"]}
    for engine in ["openpyxl", "xlsxwriter"]:
        people.set_index(["region", "sex"]).to_excel(tmp_path / "records.xlsx", engine=engine)
        assert counts(tmp_path / "records.xlsx", domain) == [2, 1, 1, 1, 0, 1, 0, 0]
        people.groupby(["region", "sex"]).size().to_frame("n").to_excel(tmp_path / "counts.xlsx", engine=engine)
        assert counts(None, domain, counts=tmp_path / "counts.xlsx") == [2, 1, 1, 1, 0, 1, 0, 0]


def test_rows_of_blanks_at_the_end_need_the_users_word(tmp_path):
    domain = {name: {"size": 1, "missing": True} for name in "xy"}
    (tmp_path / "text").write_text("x,y\r\n0,0\r\n,\r\n,\r\n")
    book = openpyxl.Workbook()
    for row in [["x", "y"], [0, 0]]:
        book.active.append(row)
    book.active["A3"].number_format = book.active["A4"].number_format = "@"
    book.save(tmp_path / "book")
    for path in tmp_path / "text", tmp_path / "book":
        with pytest.raises(geodp.InputError, match="padding"):
            counts(path, domain)
        assert [counts(path, domain, blank_rows=rule) for rule in ["skip", "count"]] == [[1, 0, 0, 0], [1, 0, 0, 2]]


def test_a_first_record_is_never_taken_for_a_header_that_nothing_bears_out(tmp_path):
    (tmp_path / "c=US").mkdir()
    (tmp_path / "c=US/part").write_text("click,web\n" * 5 + "view,web\n\n")
    with pytest.raises(geodp.InputError, match="whether the file has a header"):
        counts(tmp_path, {"c": ["US"]}, on_invalid="skip")
    assert counts(tmp_path, {"c": ["US"]}, header=False) == [6]
    (tmp_path / "c=US/part").write_text("event,from\nclick,web\nclick,web\n")
    assert (
        counts(tmp_path, {"c": ["US"]}, header=True) == counts(tmp_path, {"c": ["US"], "event": 1}, "identity:c") == [2]
    )


def test_an_unfinished_job_a_lost_start_and_bare_durations_are_refused(tmp_path):
    (tmp_path / "job/_temporary/0").mkdir(parents=True)
    for name in ["job/part", "job/_temporary/0/part"]:
        (tmp_path / name).write_text("x\n0\n")
    (tmp_path / "lost.gz").write_bytes(b"\0\0" + gzip.compress(b"0\n")[2:])
    pd.DataFrame({"x": pd.to_timedelta([0], unit="s")}).to_parquet(tmp_path / "durations")
    pd.DataFrame({"x": pd.period_range("1970-01-01", periods=1)}).to_parquet(tmp_path / "periods")
    for name, words in {
        "job": "not finished",
        "lost.gz": "damaged",
        "durations": "cast it",
        "periods": "cast it",
    }.items():
        with pytest.raises(geodp.InputError, match=words):
            counts(tmp_path / name, {"x": 1}, on_invalid="skip", header=False)


@pytest.mark.parametrize("text", ["id,x,y\n,0,0\n,0,0\n", "id,x,y\n1,7,7\n2,0,7\n", "id,x,y\n1,7,0\n"])
def test_skipping_is_offered_only_beside_a_valid_row(text, tmp_path):
    for more, offers in [("", False), ("3,0,0\n", True)]:
        (tmp_path / "records").write_text(text + more)
        with pytest.raises(geodp.InputError) as refusal:
            counts(tmp_path / "records", {"x": 1, "y": 1}, id_column="id")
        assert ("on_invalid='skip'" in str(refusal.value)) == offers
