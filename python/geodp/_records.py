"""TRUSTED: hands each frame or file of records to the library, once."""

import re
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from . import _arrow, _pandas
from ._c import call, ffi, to_c
from ._errors import InputError
from ._objects import text_of
from ._options import is_path

# How the library's messages start when one row in memory is at fault.
ROW = re.compile(r"\Arow (\d+), ")


def used_columns(data: Any, names: Iterable[Any]) -> dict[int, bytes]:
    """The place and name of each column that the library will read."""
    texts = [to_c(text_of(name).replace("\0", "\ufffd")) for name in names]
    is_used = ffi.new("uint8_t[]", len(texts))
    call("data_uses", data, [ffi.new("char[]", text) for text in texts], len(texts), is_used)
    return {place: text for place, text in enumerate(texts) if is_used[place]}


def add_columns(data: Any, names: Sequence[bytes], columns: Sequence[_arrow.Column], rows: int) -> None:
    with _arrow.stream_of_columns(names, columns, rows) as stream:
        call("data_add_arrow", data, stream)


def _add_pandas(data: Any, frame: pd.DataFrame) -> None:
    used = used_columns(data, frame.columns)
    columns = [_pandas.column(frame.iloc[:, place]) for place in used]
    try:
        add_columns(data, list(used.values()), columns, len(frame))
    except InputError as error:
        # pandas knows a row by its index, and not by its place.
        message = ROW.sub(lambda row: f"row {frame.index[[int(row[1])]].tolist()[0]!r}, ", str(error))
        raise type(error)(message) from None


def _narrowed(data: Any, table: Any) -> Any:
    """A polars frame without the columns that need be neither computed nor exported."""
    polars = sys.modules.get("polars")
    if polars is None or not isinstance(table, polars.DataFrame | polars.LazyFrame):
        return table
    # A frame with no columns would have no rows either.
    places = list(used_columns(data, table.collect_schema().names())) or [0]
    return table[:, places] if isinstance(table, polars.DataFrame) else table.select(polars.nth(places)).collect()


def add_records(data: Any, records: Any) -> None:
    for part in records if isinstance(records, list | tuple) else [records]:
        if is_path(part):
            call("data_add_file", data, to_c(part))
        elif isinstance(part, pd.DataFrame):
            _add_pandas(data, part)
        elif hasattr(table := _narrowed(data, part), "__arrow_c_stream__"):
            with _arrow.stream_of(table) as stream:
                call("data_add_arrow", data, stream)
        else:
            raise InputError(
                f"records cannot be a {type(part).__name__}; give a data frame, an Arrow table or stream, or a path"
            )
