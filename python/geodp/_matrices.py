"""Matrices in memory, which stand in for files."""

import json
import re
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import _labels
from ._c import call, ffi, to_c
from ._errors import InputError


def _entries(matrix: Any) -> NDArray[np.float64]:
    try:
        dense = np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix)
        if dense.ndim <= 2 and dense.dtype.kind in "biufO":
            return np.require(np.atleast_2d(dense), np.float64, ["C", "A"])
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError("a matrix must hold real numbers, with a row for each query and a column for each cell")


def _labels_of(matrix: Any) -> dict[str, list[str]]:
    if isinstance(matrix, pd.DataFrame):
        labels = {} if isinstance(matrix.index, pd.RangeIndex) else {"rows": _labels.texts(matrix.index)}
        return labels if _labels.is_numbering(matrix.columns) else labels | {"columns": _labels.texts(matrix.columns)}
    if isinstance(matrix, pd.Series):
        return {} if _labels.is_numbering(matrix.index) else {"columns": _labels.texts(matrix.index)}
    names = _labels.column_names(matrix)
    return {} if names is None else {"columns": _labels.texts(names)}


def set_matrix(options: Any, name: str, matrix: Any) -> None:
    entries = _entries(matrix)
    labels = to_c(json.dumps(_labels_of(matrix)))
    try:
        call("options_set_matrix", options, to_c(name), ffi.from_buffer("double[]", entries), *entries.shape, labels)
    except InputError as error:
        # The library counts a matrix's rows and columns from 1, and Python from 0.
        message = re.sub(r"(?<=row )\d+|(?<=column )\d+", lambda place: str(int(place[0]) - 1), str(error))
        raise type(error)(f"{name.removesuffix('.npy')}: {message}") from None
