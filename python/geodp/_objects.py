"""TRUSTED: Python objects as an Arrow column. What a value becomes depends on that value alone, and none raises."""

import decimal
import enum
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import _arrow


class _Member(enum.IntEnum):
    """The members of the union that holds the values."""

    TEXT = 0
    BYTES = 1
    INTEGER = 2
    DOUBLE = 3
    SINGLE = 4
    UNREADABLE = 5


# The library takes a date beyond its calendar as a value that has no text, and is invalid in every column.
_NO_DATE = 2**31 - 1
UNREADABLE = object()


def _is_blank(value: Any) -> bool:
    if isinstance(value, float | np.floating | np.datetime64 | np.timedelta64):
        return bool(value != value)
    if isinstance(value, decimal.Decimal):
        return value.is_nan()
    return value is None or value is pd.NA or value is pd.NaT


def _encoded(text: str) -> bytes:
    """Bytes that were escaped as surrogates become those bytes again, as their file has them."""
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeEncodeError:
        return text.encode(errors="surrogatepass")


def text_of(value: Any) -> str:
    """Valid Unicode, which is empty for a blank."""
    if _is_blank(value):
        return ""
    return (value if isinstance(value, bytes) else _encoded(str(value))).decode(errors="replace")


def _typed(value: Any) -> tuple[_Member, Any]:
    try:
        if type(value) is int:
            # `str` refuses an integer of more than a few thousand digits.
            return (_Member.INTEGER, value) if value.bit_length() < 64 else (_Member.TEXT, str(decimal.Decimal(value)))
        if _is_blank(value):
            return _Member.TEXT, ""
        if isinstance(value, float):
            return _Member.DOUBLE, float(value)
        if type(value) is np.float32:
            return _Member.SINGLE, value
        if isinstance(value, np.integer) and not isinstance(value, np.timedelta64):
            return _typed(int(value))
        if isinstance(value, bytes | bytearray | memoryview):
            return _Member.BYTES, bytes(memoryview(value))
        if value is not UNREADABLE:
            return _Member.TEXT, str.__str__(str(value))
    except Exception:
        pass
    return _Member.UNREADABLE, _NO_DATE


def _strings(form: str, values: list[bytes]) -> _arrow.Column:
    offsets = np.zeros(len(values) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, values), np.int64, len(values)), out=offsets[1:])
    return _arrow.column(form, len(values), [offsets, np.frombuffer(b"".join(values), np.uint8)])


def _member(member: _Member, values: NDArray[np.object_]) -> _arrow.Column:
    match member:
        case _Member.TEXT:
            try:
                return _strings("U", list(map(str.encode, values)))
            except UnicodeEncodeError:
                return _strings("U", list(map(_encoded, values)))
        case _Member.BYTES:
            return _strings("Z", values.tolist())
        case _Member.INTEGER:
            return _arrow.column("l", len(values), [values.astype(np.int64)])
        case _Member.DOUBLE:
            return _arrow.column("g", len(values), [values.astype(np.float64)])
        case _Member.SINGLE:
            return _arrow.column("f", len(values), [values.astype(np.float32)])
        case _Member.UNREADABLE:
            return _arrow.column("tdD", len(values), [values.astype(np.int32)])


def column(objects: NDArray[np.object_]) -> _arrow.Column:
    """A dense union. No two values are compared, since Python takes True for 1."""
    values = objects.copy()
    members = np.full(len(values), _Member.TEXT, np.int8)
    others = [row for row, value in enumerate(values) if type(value) is not str]
    typed = list(map(_typed, values[others]))
    members[others] = np.fromiter((member for member, _ in typed), np.int8, len(typed))
    values[others] = np.fromiter((value for _, value in typed), object, len(typed))

    places = np.empty(len(values), np.int32)
    children = []
    for member in _Member:
        rows = np.flatnonzero(members == member)
        places[rows] = np.arange(len(rows))
        children.append(_member(member, values[rows]))
    form = "+ud:" + ",".join(str(member.value) for member in _Member)
    return _arrow.column(form, len(values), [members, places], children=children)
