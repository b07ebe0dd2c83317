"""TRUSTED: hands each frame or file of records to the library, once."""

import contextlib
import re
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from . import _arrow, _pandas
from ._c import call, ffi, to_c
from ._errors import InputError
from ._objects import text_of
from ._options import is_path

# How the library's messages start when one row in memory is at fault.
ROW = re.compile(r"\Arow (\d+), ")
_BINNED_BY_TIME = 2
_LARGE_CHUNK = 1 << 16
_FEW_CATEGORIES = 4096


def _uses(data: Any, names: Iterable[Any]) -> list[tuple[bytes, int]]:
    texts = [to_c(text_of(name).replace("\0", "\ufffd")) for name in names]
    uses = ffi.new("uint8_t[]", len(texts))
    call("data_uses", data, [ffi.new("char[]", text) for text in texts], len(texts), uses)
    return list(zip(texts, uses, strict=True))


def used_columns(data: Any, names: Iterable[Any]) -> dict[int, bytes]:
    """The place and name of each column that the library will read."""
    uses = _uses(data, names)
    # A column that shares its name is known by its place among its namesakes, so they go along.
    used = {text for text, use in uses if use}
    return {place: text for place, (text, _) in enumerate(uses) if text in used}


def time_columns(data: Any, names: Iterable[Any]) -> set[int]:
    """The places of the columns that have bins of time."""
    return {place for place, (_, use) in enumerate(_uses(data, names)) if use == _BINNED_BY_TIME}


def add_columns(data: Any, names: Sequence[bytes], columns: Sequence[_arrow.Column], rows: int) -> None:
    with _arrow.stream_of_columns(names, columns, rows) as stream:
        call("data_add_arrow", data, stream)


@contextlib.contextmanager
def _rows_named(name_of: Callable[[int], Any]) -> Iterator[None]:
    """The library knows a row only by its place in one stream."""
    try:
        yield
    except InputError as error:
        raise type(error)(ROW.sub(lambda row: f"row {name_of(int(row[1]))!r}, ", str(error))) from None


def _add_stream(data: Any, table: Any, first_row: int = 0) -> None:
    with _rows_named(lambda row: first_row + row), _arrow.stream_of(table) as stream:
        call("data_add_arrow", data, stream)


def _add_pandas(data: Any, frame: pd.DataFrame) -> None:
    used = used_columns(data, frame.columns)
    times = time_columns(data, frame.columns)
    columns = [(_pandas.times if place in times else _pandas.column)(frame.iloc[:, place]) for place in used]
    with _rows_named(lambda row: frame.index[[row]].tolist()[0]):
        add_columns(data, list(used.values()), columns, len(frame))


def _with_own_codes(frame: Any, polars: Any) -> Any:
    """To export a Categorical, polars renumbers every row on one thread. An Enum of the same codes goes as it is."""
    if not hasattr(polars.col("").cat, "to"):
        return frame
    enums = []
    for place, kind in enumerate(frame.dtypes):
        # Categories can be shared with other columns, and so be far more than this one's.
        if kind == polars.Categorical and len(kind.categories.to_series()) <= _FEW_CATEGORIES:
            codes = kind.categories.to_dict()
            if sorted(codes.values()) == list(range(len(codes))):
                enums.append(polars.nth(place).to_physical().cat.to(polars.Enum(sorted(codes, key=codes.get))))
    return frame.with_columns(enums)


def _add_polars(data: Any, table: Any, polars: Any) -> None:
    # A frame with no columns would have no rows either.
    places = list(used_columns(data, table.collect_schema().names())) or [0]
    frame = table[:, places] if isinstance(table, polars.DataFrame) else table.select(polars.nth(places)).collect()
    frame = _with_own_codes(frame, polars)
    # To export a frame, polars copies its chunks into one. That pays only if they are small.
    lengths = frame.to_series().chunk_lengths()
    first_row = 0
    for length in lengths if frame.height > _LARGE_CHUNK * len(lengths) else [frame.height]:
        _add_stream(data, frame.slice(first_row, length), first_row)
        first_row += length


def add_records(data: Any, records: Any) -> None:
    polars = sys.modules.get("polars")
    for part in records if isinstance(records, list | tuple) else [records]:
        if is_path(part):
            call("data_add_file", data, to_c(part))
        elif isinstance(part, pd.DataFrame):
            _add_pandas(data, part)
        elif polars and isinstance(part, polars.DataFrame | polars.LazyFrame):
            _add_polars(data, part, polars)
        elif hasattr(part, "__arrow_c_stream__"):
            _add_stream(data, part)
        else:
            raise InputError(
                f"records cannot be a {type(part).__name__}; give a data frame, an Arrow table or stream, or a path"
            )
