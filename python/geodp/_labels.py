"""The labels around a table of numbers, as text for the library to match."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from ._objects import text_of


def texts(labels: Iterable[Any]) -> list[str]:
    """A blank is empty."""
    # NumPy's own scalars print a 32-bit float as the decimal that it stands for, and pandas' iterators do not.
    if isinstance(labels, pd.Index) and labels.dtype.kind == "f":
        labels = labels.to_numpy()
    return [text_of(label) for label in labels]


def values(column: Any) -> list[Any]:
    """Those of a polars or pyarrow column. NumPy would drop a time's zone, and Python would lengthen a 32-bit float."""
    if str(getattr(column, "type", None) or column.dtype) in ("float", "Float32"):
        return list(np.asarray(column))
    return list(column.to_pylist() if hasattr(column, "to_pylist") else column.to_list())


def is_numbering(index: "pd.Index[Any]") -> bool:
    """Whether pandas made it up. It also uses ranges for real labels that happen to be evenly spaced."""
    return isinstance(index, pd.RangeIndex) and index.name is None and (index.start, index.step) == (0, 1)


def column_names(table: Any) -> list[Any] | None:
    """Those of a polars or pyarrow table."""
    names = getattr(table, "column_names", getattr(table, "columns", None))
    return names if isinstance(names, list) else None
