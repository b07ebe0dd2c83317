"""The records of a whole fit."""

from typing import Any, Self

import pandas as pd


class Synthetic(dict[str, Any]):
    """The command's JSON on synthetic records, with the records themselves in `frame`.

    They are faithful only on the queries that were measured.

    pandas copies, compares and saves `attrs`. A frame in there would be slow to copy, and would fail at the rest.
    """

    def __init__(self, fields: dict[str, Any], columns: pd.DataFrame) -> None:
        super().__init__(fields)
        self.frame = pd.DataFrame({name: _typed(column) for name, column in columns.items()})
        self.frame.attrs["caveat"] = fields["caveat"]

    def __deepcopy__(self, memo: object) -> Self:
        return self


def _typed(column: pd.Series) -> pd.Series:
    """Whole numbers become integers, and blanks become missing values."""
    if column.dtype.kind != "f":
        return column.mask(column == "")
    return column.astype("int64") if ((column % 1 == 0) & (column.abs() < 2**53)).all() else column
