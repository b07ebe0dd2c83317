"""TRUSTED: Python objects as an Arrow column. What a value becomes depends on that value alone, and none raises."""

import decimal
import enum
from collections.abc import Iterable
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


# The rows that are looked at to see whether objects repeat.
_SAMPLE = 4096
_ALWAYS_BLANK = (type(None), type(pd.NA), type(pd.NaT))
_SOMETIMES_BLANK = (float, np.floating, np.datetime64, np.timedelta64, decimal.Decimal)


class Unreadable:
    """Stands for a value that could not be fetched."""


def _held(values: Iterable[Any]) -> NDArray[np.object_]:
    return np.fromiter(values, object)


def _addresses(objects: NDArray[np.object_]) -> NDArray[np.uintp]:
    """Objects are told apart by these alone. Comparing them would take True for 1, and could raise."""
    return np.frombuffer(objects.tobytes(), np.uintp)


def _is_blank(value: Any) -> bool:
    if isinstance(value, decimal.Decimal):
        return value.is_nan()
    return isinstance(value, _ALWAYS_BLANK) or (isinstance(value, _SOMETIMES_BLANK) and bool(value != value))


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


def _integers(values: NDArray[np.object_]) -> tuple[Any, Any]:
    try:
        return _Member.INTEGER, values.astype(np.int64)
    except OverflowError:
        is_long = (values < -(2**63)) | (values >= 2**63)
        # `str` refuses an integer of more than a few thousand digits.
        values[is_long] = _held(map(str, map(decimal.Decimal, values[is_long])))
        return np.where(is_long, _Member.TEXT, _Member.INTEGER), values


def _converted(values: NDArray[np.object_]) -> tuple[Any, Any]:
    """The member for values of one type, and what it holds for each. It raises if any of them has no text."""
    kind: Any = type(values[0])
    if kind is str:
        return _Member.TEXT, values
    if kind is int:
        return _integers(values)
    if issubclass(kind, float):
        return _Member.DOUBLE, _held(map(float.__float__, values))
    if kind is np.float32:
        return _Member.SINGLE, values
    if issubclass(kind, np.integer) and not issubclass(kind, np.timedelta64):
        return _integers(_held(map(int, values)))
    if issubclass(kind, bytes | bytearray | memoryview):
        return _Member.BYTES, _held(memoryview(value).tobytes() for value in values)
    if issubclass(kind, _ALWAYS_BLANK):
        return _Member.TEXT, ""
    if issubclass(kind, _SOMETIMES_BLANK):
        return _Member.TEXT, _held("" if _is_blank(value) else str(value) for value in values)
    if kind is Unreadable:
        return _Member.UNREADABLE, None
    # `str` may return a subclass, with methods of its own.
    return _Member.TEXT, _held(map(str.__str__, map(str, values)))


def _convert(rows: NDArray[np.intp], members: NDArray[np.int8], values: NDArray[np.object_]) -> None:
    """Rows of one type go together, for speed. If that fails, they are halved until the rows at fault stand alone."""
    try:
        members[rows], values[rows] = _converted(values[rows])
        return
    except Exception:
        pass
    if len(rows) == 1:
        members[rows] = _Member.UNREADABLE
    else:
        for half in np.array_split(rows, 2):
            _convert(half, members, values)


def _strings(form: str, values: list[Any], joined: bytes) -> _arrow.Column:
    offsets = np.zeros(len(values) + 1, np.int64)
    np.cumsum(np.fromiter(map(len, values), np.int64, len(values)), out=offsets[1:])
    return _arrow.column(form, len(values), [offsets, np.frombuffer(joined, np.uint8)])


def _texts(texts: list[str]) -> _arrow.Column:
    if (joined := "".join(texts)).isascii():
        return _strings("U", texts, joined.encode())
    try:
        encoded = list(map(str.encode, texts))
    except UnicodeEncodeError:
        encoded = list(map(_encoded, texts))
    return _strings("U", encoded, b"".join(encoded))


def _member(member: _Member, values: NDArray[np.object_]) -> _arrow.Column:
    match member:
        case _Member.TEXT:
            return _texts(values.tolist())
        case _Member.BYTES:
            return _strings("Z", values.tolist(), b"".join(values.tolist()))
        case _Member.INTEGER:
            return _arrow.numbers(values.astype(np.int64))
        case _Member.DOUBLE:
            return _arrow.numbers(values.astype(np.float64))
        case _Member.SINGLE:
            return _arrow.numbers(values.astype(np.float32))
        case _Member.UNREADABLE:
            # A code that its dictionary lacks is a value that has no text, and is invalid in every column.
            return _arrow.numbers(np.ones(len(values), np.int8), dictionary=_texts([""]))


def _union(values: NDArray[np.object_]) -> _arrow.Column:
    members = np.empty(len(values), np.int8)
    kinds, distinct = pd.factorize(_addresses(_held(map(type, values.tolist()))))
    for kind in range(len(distinct)):
        _convert(np.flatnonzero(kinds == kind), members, values)

    places = np.empty(len(values), np.int32)
    children = []
    for member in _Member:
        rows = np.flatnonzero(members == member)
        places[rows] = np.arange(len(rows))
        children.append(_member(member, values[rows]))
    form = "+ud:" + ",".join(str(member.value) for member in _Member)
    return _arrow.column(form, len(values), [members, places], children=children)


def column(objects: NDArray[np.object_]) -> _arrow.Column:
    """A dense union. Where objects repeat it goes behind a dictionary, which is read the same, but faster."""
    addresses = _addresses(objects)
    if len(pd.unique(addresses[:_SAMPLE])) > _SAMPLE // 2:
        return _union(objects.copy())
    codes, found = pd.factorize(addresses)
    distinct = np.empty(len(found), object)
    distinct[codes] = objects
    return _arrow.numbers(codes, dictionary=_union(distinct))
