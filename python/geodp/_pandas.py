"""TRUSTED: a pandas column as an Arrow column. The dtype alone picks the way, so no row changes how another is read."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import _arrow, _objects

_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


def _one_by_one(values: Any) -> _arrow.Column:
    """For dtypes whose values are made as they are fetched, which can fail."""

    def fetched(row: int) -> Any:
        try:
            return values[row]
        except Exception:
            return _objects.Unreadable()

    try:
        objects = np.fromiter(values, object, len(values))
    except Exception:
        objects = np.fromiter(map(fetched, range(len(values))), object, len(values))
    return _objects.column(objects)


def _from_numpy(values: NDArray[Any], blanks: NDArray[np.bool_] | None = None) -> _arrow.Column:
    kind = values.dtype.kind
    if kind == "O":
        return _objects.column(values)
    if kind == "b":
        return _arrow.column("b", len(values), [_arrow.bits(values)], blanks=blanks)
    if kind == "M":
        unit, _ = np.datetime_data(values.dtype)
        return _arrow.column(f"ts{unit[0]}:", len(values), [values], blanks=np.isnat(values))
    return _arrow.numbers(values, blanks) if _arrow.has_format(values.dtype) else _one_by_one(values)


def _from_arrow(values: Any) -> _arrow.Column:
    # pandas has loaded it already, to hold this column.
    import pyarrow as pa

    chunks = values.__arrow_array__()
    kind = chunks.type.value_type if pa.types.is_dictionary(chunks.type) else chunks.type
    # pandas shows these in a way of its own, which is what labels are written for.
    is_shown_by_pandas = (
        pa.types.is_nested(kind)
        or isinstance(kind, pa.BaseExtensionType)
        or (pa.types.is_temporal(kind) and not pa.types.is_date(kind) and getattr(kind, "tz", "") is not None)
    )
    if is_shown_by_pandas:
        return _one_by_one(values)
    if chunks.num_chunks == 1:
        return _arrow.borrowed(chunks.chunk(0))
    # Joining must not overflow 32-bit offsets or a dictionary's codes.
    wide = {pa.string(): pa.large_string(), pa.binary(): pa.large_binary()}.get(kind, kind)
    return _arrow.borrowed(chunks.cast(wide).combine_chunks())


def column(series: "pd.Series[Any] | pd.Index[Any]") -> _arrow.Column:
    values: Any = series.array
    if isinstance(values, pd.Categorical):
        return _arrow.numbers(values.codes, values.codes < 0, column(values.categories.to_flat_index()))
    if isinstance(values, pd.arrays.ArrowExtensionArray):
        return _from_arrow(values)
    if isinstance(values, _MASKED):
        masked: Any = values
        kind = masked.dtype.numpy_dtype
        return _from_numpy(masked.to_numpy(kind, na_value=kind.type(0)), masked.isna())
    if isinstance(series.dtype, pd.SparseDtype) and series.dtype.kind in "iub":
        # NumPy's view of it turns to floats if any row is blank.
        blanks = np.asarray(values.isna())
        dense = np.zeros(len(values), values.dtype.subtype)
        dense[~blanks] = np.asarray(values[~blanks])
        return _from_numpy(dense, blanks)
    is_numpy = isinstance(series.dtype, np.dtype) and series.dtype.kind != "m"
    if is_numpy or isinstance(series.dtype, pd.StringDtype | pd.SparseDtype):
        return _from_numpy(np.asarray(values))
    return _one_by_one(values)


def times(series: "pd.Series[Any]") -> _arrow.Column:
    """For bins of time. A zoned time goes as a moment, which is far faster than the text that a label would need."""
    values: Any = series.array
    arrow_type = getattr(series.dtype, "pyarrow_dtype", None)
    if isinstance(series.dtype, pd.DatetimeTZDtype):
        return _arrow.column(f"ts{series.dtype.unit[0]}:UTC", len(values), [values.asi8], blanks=values.isna())
    if getattr(arrow_type, "tz", None) is not None:
        return _arrow.borrowed(values.__arrow_array__().combine_chunks())
    return column(series)
