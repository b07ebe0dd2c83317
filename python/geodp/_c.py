"""Calls into geodp_host.h. cffi releases the interpreter lock for each."""

import os
from collections.abc import Iterable
from typing import Any

from . import _interrupts
from ._errors import BY_KIND, Error, InputError
from ._keywords import Path
from ._native import ffi as ffi
from ._native import lib as lib
from ._spelling import in_python


def call(name: str, *arguments: Any) -> Any:
    """Calls `geodp_host_NAME`, and raises its error."""
    error = ffi.new("geodp_host_error **")
    with _interrupts.deferred():
        result = getattr(lib, f"geodp_host_{name}")(*arguments, error)
        if error[0]:
            kind = from_c(lib.geodp_host_error_kind(error[0]))
            message = from_c(lib.geodp_host_error_message(error[0]))
            lib.geodp_host_error_free(error[0])
            raise BY_KIND.get(kind, Error)(in_python(message))
    return result


def new(kind: str, name: str, *arguments: Any) -> Any:
    """The `geodp_host_KIND` that a call returns, which is freed with its last reference."""
    with _interrupts.deferred():
        return ffi.gc(call(name, *arguments), getattr(lib, f"geodp_host_{kind}_free"))


def to_c(text: Path) -> bytes:
    """C would read text only as far as a zero byte, and so take it for other text."""
    encoded = os.fspath(text).encode(errors="surrogatepass")
    if b"\0" in encoded:
        raise InputError("a name, a path or an option has a zero byte in it; remove it")
    return encoded


def to_c_list(texts: Iterable[Path]) -> list[Any]:
    return [ffi.new("char[]", to_c(text)) for text in texts]


def from_c(text: Any) -> str:
    """Empty for NULL."""
    return str(ffi.string(text), "utf-8") if text else ""


def copied(name: str, *arguments: Any) -> bytes:
    """The bytes that `geodp_host_NAME` lends."""
    size = ffi.new("size_t *")
    start = getattr(lib, f"geodp_host_{name}")(*arguments, size)
    return bytes(ffi.buffer(start, size[0])) if start else b""
