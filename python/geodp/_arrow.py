"""TRUSTED: columns in memory as an Arrow C stream, which needs no pyarrow.

The library is done with a stream when its call returns. So Python keeps the memory, and releasing frees nothing.
"""

import contextlib
import ctypes
import dataclasses
from collections.abc import Iterator, Sequence
from typing import Any

import cffi
import numpy as np
from numpy.typing import NDArray

_ffi: Any = cffi.FFI()
_ffi.cdef("""
    struct ArrowSchema {
        const char *format, *name, *metadata;
        int64_t flags, n_children;
        struct ArrowSchema **children, *dictionary;
        void (*release)(struct ArrowSchema *);
        void *private_data;
    };
    struct ArrowArray {
        int64_t length, null_count, offset, n_buffers, n_children;
        const void **buffers;
        struct ArrowArray **children, *dictionary;
        void (*release)(struct ArrowArray *);
        void *private_data;
    };
    struct ArrowArrayStream {
        int (*get_schema)(struct ArrowArrayStream *, struct ArrowSchema *);
        int (*get_next)(struct ArrowArrayStream *, struct ArrowArray *);
        const char *(*get_last_error)(struct ArrowArrayStream *);
        void (*release)(struct ArrowArrayStream *);
        void *private_data;
    };
""")
_NULLABLE = 2
# Arrow's format for each of NumPy's kinds and sizes.
_NUMBERS = {"i1": "c", "i2": "s", "i4": "i", "i8": "l", "u1": "C", "u2": "S", "u4": "I", "u8": "L"}
_NUMBERS |= {"f2": "e", "f4": "f", "f8": "g"}
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


@dataclasses.dataclass
class Column:
    """An `ArrowSchema` and an `ArrowArray`, with the memory that they point to."""

    schema: Any
    array: Any
    memory: list[Any]


def _release(struct: Any) -> None:
    struct.release = _ffi.NULL


def _get_schema(stream: Any, out: Any) -> int:
    out[0] = _ffi.from_handle(stream.private_data).schema[0]
    return 0


def _get_next(stream: Any, out: Any) -> int:
    """Moves the one batch out. What is left is a released array, which marks the end."""
    batch = _ffi.from_handle(stream.private_data).array
    out[0] = batch[0]
    _release(batch)
    return 0


_RELEASE_SCHEMA = _ffi.callback("void(struct ArrowSchema *)", _release)
_RELEASE_ARRAY = _ffi.callback("void(struct ArrowArray *)", _release)
_STREAM_CALLBACKS = {
    "get_schema": _ffi.callback("int(struct ArrowArrayStream *, struct ArrowSchema *)", _get_schema, error=1),
    "get_next": _ffi.callback("int(struct ArrowArrayStream *, struct ArrowArray *)", _get_next, error=1),
    "get_last_error": _ffi.callback("const char *(struct ArrowArrayStream *)", lambda _: _ffi.NULL),
    "release": _ffi.callback("void(struct ArrowArrayStream *)", _release),
}


def bits(flags: NDArray[np.bool_]) -> NDArray[np.uint8]:
    return np.packbits(flags, bitorder="little")


def column(
    form: str,
    length: int,
    buffers: Sequence[NDArray[Any]],
    *,
    blanks: NDArray[np.bool_] | None = None,
    children: Sequence[Column] = (),
    dictionary: Column | None = None,
) -> Column:
    """`form` is Arrow's format string. `buffers` are those after the one for blanks, which a union does not have."""
    arrays = [np.require(buffer, buffer.dtype.newbyteorder("="), ["C", "A"]) for buffer in buffers]
    validity = bits(~blanks) if blanks is not None and blanks.any() else None
    every = arrays if form.startswith("+u") else [validity, *arrays]
    starts = _ffi.new("void *[]", [_ffi.cast("void *", 0 if each is None else each.ctypes.data) for each in every])
    form_text = _ffi.new("char[]", form.encode())
    child_schemas = _ffi.new("struct ArrowSchema *[]", [child.schema for child in children])
    child_arrays = _ffi.new("struct ArrowArray *[]", [child.array for child in children])

    schema = _ffi.new("struct ArrowSchema *", {"format": form_text, "flags": _NULLABLE, "release": _RELEASE_SCHEMA})
    array = _ffi.new("struct ArrowArray *", {"length": length, "n_buffers": len(every), "release": _RELEASE_ARRAY})
    array.null_count = 0 if blanks is None else np.count_nonzero(blanks)
    array.buffers = starts
    schema.n_children = array.n_children = len(children)
    schema.children = child_schemas
    array.children = child_arrays
    if dictionary is not None:
        schema.dictionary = dictionary.schema
        array.dictionary = dictionary.array
    return Column(schema, array, [every, starts, form_text, child_schemas, child_arrays, children, dictionary])


def has_format(dtype: np.dtype[Any]) -> bool:
    """Whether `numbers` takes it."""
    return dtype.str[1:] in _NUMBERS


def numbers(values: NDArray[Any], blanks: NDArray[np.bool_] | None = None, dictionary: Column | None = None) -> Column:
    """Without a copy, if they lie together. NaN is blank unless `blanks` says otherwise, as it is to pandas."""
    if blanks is None and values.dtype.kind == "f":
        blanks = np.isnan(values)
    return column(_NUMBERS[values.dtype.str[1:]], len(values), [values], blanks=blanks, dictionary=dictionary)


def borrowed(source: Any) -> Column:
    """Another library's array, as it is."""
    capsules = source.__arrow_c_array__()
    schema = _ffi.cast("struct ArrowSchema *", _capsule_pointer(capsules[0], b"arrow_schema"))
    array = _ffi.cast("struct ArrowArray *", _capsule_pointer(capsules[1], b"arrow_array"))
    # The capsule frees its own schema's name, so a copy of the schema takes the column's.
    return Column(_ffi.new("struct ArrowSchema *", schema[0]), array, [capsules])


@contextlib.contextmanager
def stream_of_columns(names: Sequence[bytes], columns: Sequence[Column], rows: int) -> Iterator[Any]:
    """A stream of one batch."""
    texts = [_ffi.new("char[]", name) for name in names]
    for each, text in zip(columns, texts, strict=True):
        each.schema.name = text
    batch = _ffi.new_handle(column("+s", rows, [], children=columns))
    stream = _ffi.new("struct ArrowArrayStream *", {**_STREAM_CALLBACKS, "private_data": batch})
    yield _ffi.cast("void *", stream)


@contextlib.contextmanager
def stream_of(table: Any) -> Iterator[Any]:
    """Another library's stream, as it is."""
    capsule = table.__arrow_c_stream__()
    yield _ffi.cast("void *", _capsule_pointer(capsule, b"arrow_array_stream"))
