"""TRUSTED: hands counts to the library, with the labels that say which cells they are for."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import _labels
from ._c import call, ffi, to_c
from ._errors import InputError
from ._objects import text_of
from ._options import is_path

Heading = dict[str, Any]


def _computed(counts: Any) -> Any:
    """The table that a polars or DuckDB query, or an Arrow stream, stands for."""
    if not isinstance(counts, pd.DataFrame | pd.Series) and hasattr(counts, "__arrow_c_stream__"):
        for compute in ("read_all", "df"):
            if hasattr(counts, compute):
                return getattr(counts, compute)()
    return counts.collect() if hasattr(counts, "collect_schema") and hasattr(counts, "collect") else counts


def _columns(table: Any) -> list[tuple[Any, Any]]:
    """The name and values of each column of a frame. Anything else has none."""
    if isinstance(table, pd.DataFrame):
        return [(name, pd.Index(table.iloc[:, place])) for place, name in enumerate(table.columns)]
    return [(name, _labels.values(table[name])) for name in _labels.column_names(table) or []]


def _is_flags(values: Any) -> bool:
    return any(isinstance(value, bool | np.bool_) for value in values[:1])


def _array(counts: Any) -> NDArray[Any]:
    """Mixed types go by way of objects, since NumPy would round large integers to floats."""
    if isinstance(counts, Mapping):
        return np.asarray(list(counts.values()), object)
    if isinstance(counts, pd.DataFrame):
        return counts.to_numpy(object if len(set(counts.dtypes)) > 1 else None)
    if _labels.column_names(counts):
        return np.column_stack([np.fromiter(values, object) for _, values in _columns(counts)])
    given = counts.toarray() if hasattr(counts, "toarray") else counts
    return np.atleast_1d(np.asarray(given, object if isinstance(given, list | tuple) else None))


def _whole(array: NDArray[Any]) -> NDArray[np.uint64]:
    if array.dtype.kind == "b":
        array = array.astype(np.uint8)
    try:
        with np.errstate(invalid="ignore"):
            good = np.asarray((array >= 0) & (array < 2**64) & (array % 1 == 0), bool).ravel()
    except TypeError:
        raise InputError("counts must be numbers; put any labels in a pandas index, or in a dict's keys") from None
    if not good.all():
        raise InputError(f"count {good.argmin()} is not a whole number from 0 to 2**64 - 1: correct it")
    return np.require(array, np.uint64, ["C", "A"])


def _heading(dimension: int, name: Any, labels: Any) -> Heading:
    return {"dimension": dimension, "name": text_of(name), "labels": [text or None for text in _labels.texts(labels)]}


def _headings(counts: Any) -> list[Heading]:
    if isinstance(counts, pd.Series | pd.DataFrame):
        return [
            _heading(dimension, name, index.get_level_values(level))
            for dimension, index in enumerate(counts.axes)
            if not _labels.is_numbering(index)
            for level, name in enumerate(index.names)
        ]
    if isinstance(counts, Mapping):
        keys = [key if isinstance(key, tuple) else (key,) for key in counts]
        if len(set(map(len, keys))) > 1:
            raise InputError("the keys of counts differ in length; give each one label for each column")
        return [_heading(0, None, level) for level in list(zip(*keys, strict=True)) or [()]]
    names = _labels.column_names(counts)
    return [] if names is None else [_heading(1, None, names)]


def _numbers_and_labels(counts: Any) -> tuple[NDArray[np.uint64], list[Heading]]:
    """A frame that is not all counts goes as text. Either way, the library says which columns are labels."""
    columns = _columns(counts)
    try:
        # Beside numbers, True is a label, and may not be the same one as 1.
        if len({_is_flags(values) for _, values in columns}) < 2:
            return _whole(_array(counts)), _headings(counts)
    except InputError:
        if not columns:
            raise
    index = [heading for heading in _headings(counts) if heading["dimension"] == 0]
    return np.empty((len(counts), 0), np.uint64), index + [_heading(0, name, values) for name, values in columns]


def set_counts(data: Any, counts: Any) -> None:
    if is_path(counts):
        call("data_set_counts_file", data, to_c(counts))
        return
    whole, labels = _numbers_and_labels(_computed(counts))
    headings = to_c(json.dumps(labels))
    call("data_set_counts", data, ffi.from_buffer("uint64_t[]", whole), whole.shape, whole.ndim, headings)
