"""Every layout of Arrow's that is read, whole and sliced, against pyarrow's own reading of it."""

import datetime as dt
import decimal
from collections import Counter

import geodp
import numpy as np
import pyarrow as pa
import pytest

ROWS = 40
LONG = "a label that is too long to lie in its view"


def cycled(values, kind):
    """With blanks, and in no period that a wrong offset could match."""
    picks = np.random.default_rng(1).integers(0, len(values) + 1, ROWS)
    return pa.array([[*values, None][pick] for pick in picks], kind)


def union(mode):
    numbers = np.random.default_rng(2).choice([3, 9], ROWS).astype(np.int8)
    members = [cycled([1, 2], pa.int16()), cycled(["a", LONG], pa.string())]
    if mode == "sparse":
        return pa.UnionArray.from_sparse(pa.array(numbers), members, type_codes=[3, 9])
    places = pa.array(np.arange(ROWS, dtype=np.int32) // 2)
    return pa.UnionArray.from_dense(pa.array(numbers), places, [each[5:] for each in members], type_codes=[3, 9])


DECIMALS = [decimal.Decimal(text) for text in ["-0.05", "0", "1234.5"]]
DAYS = [dt.date(1969, 12, 31), dt.date(1970, 1, 1), dt.date(1970, 1, 3)]
ARRAYS = [
    *(cycled([0, 1, 100], pa.type_for_alias(f"{sign}int{bits}")) for sign in ["", "u"] for bits in [8, 16, 32, 64]),
    *(cycled([-0.5, 3.0], kind) for kind in [pa.float16(), pa.float32(), pa.float64()]),
    cycled([False, True], pa.bool_()),
    *(cycled(["a", "twelve bytes", LONG], kind) for kind in [pa.string(), pa.large_string(), pa.string_view()]),
    *(cycled([b"a", LONG.encode()], kind) for kind in [pa.binary(), pa.large_binary(), pa.binary_view()]),
    cycled([bytes(range(16)), bytes([255] * 16)], pa.uuid()),
    cycled([b"abc", b"xyz"], pa.binary(3)),
    *(cycled(DECIMALS, kind(9, 2)) for kind in [pa.decimal32, pa.decimal64, pa.decimal128, pa.decimal256]),
    *(cycled(days, kind) for kind in [pa.date32(), pa.date64()] for days in [DAYS, [*DAYS, dt.date(2026, 5, 1)]]),
    cycled([dt.datetime(1969, 12, 31, 23, 59, 59), dt.datetime(2026, 5, 1, 8)], pa.timestamp("s")),
    pa.DictionaryArray.from_arrays(cycled([0, 1, 2], pa.uint8()), pa.array(["unused", "a", None, LONG])[1:]),
    union("sparse"),
    union("dense"),
    pa.nulls(ROWS),
]


def label(value):
    return value.decode() if isinstance(value, bytes) else None if value is None else str(value)


@pytest.mark.parametrize("array", ARRAYS, ids=lambda array: str(array.type)[:24])
def test_each_row_has_the_value_that_pyarrow_gives_it(array):
    labels = sorted({label(value) for value in array.to_pylist()} - {None}) or ["unused"]
    domain = {"row": ROWS, "x": {"labels": labels, "missing": True}}
    plan = geodp.plan("identity:row,identity:x", domain=domain, rho=1e9)
    table = pa.table({"row": range(ROWS), "x": array})
    whole = table.to_batches()[0]
    parts = pa.Table.from_batches([whole[3:3], whole[3:14], whole[19:]])
    # A batch's own offset adds to its columns'.
    nested = pa.chunked_array([whole[2:].to_struct_array()[9:]])
    for records, rows in [(table, table), (parts, parts), (nested, table[11:])]:
        expected = Counter((row["row"], label(row["x"])) for row in rows.to_pylist())
        found = geodp.release(plan, records=records, rho=1e9).answer.round().tolist()
        assert found == [expected[row, value] for row in range(ROWS) for value in [*labels, None]]


def test_every_16_bit_float_is_its_shortest_decimal():
    halves = np.arange(1, 0x7C00, dtype=np.uint16).view(np.float16)
    halves = np.concatenate([halves, -halves[::97]])
    labels = [np.format_float_positional(half, unique=True, trim="-") for half in halves]
    # Edges just above each decimal tell it from the float's exact value, and from any other decimal near it.
    decimals = np.sort([float(text) for text in labels])
    edges = np.stack([decimals, np.nextafter(decimals, np.inf)], axis=1).ravel()
    found = geodp.release("identity:x", records=pa.table({"x": halves}), domain={"x": {"edges": edges}}, rho=1e9)
    assert found.answer.round().tolist() == [1, 0] * (len(halves) - 1) + [1]
