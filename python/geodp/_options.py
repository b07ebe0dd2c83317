"""From keywords to the command's words, and so to the library's options."""

import json
import math
import numbers
import operator
import os
import shlex
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from . import _interrupts
from ._c import call, ffi, new, to_c
from ._errors import BudgetError, InputError
from ._keywords import TYPES, Budget, Queries
from ._matrices import set_matrix

KINDS_OF_DATA = {"records", "counts", "tally"}


def is_path(value: Any) -> bool:
    return isinstance(value, str | os.PathLike)


def is_bytes(value: Any) -> bool:
    return isinstance(value, bytes | bytearray | memoryview)


def is_set(flag: Any) -> bool:
    """Text is a TypeError, since "no" is true to Python and would switch on what it meant to switch off."""
    return bool(flag if flag is None or isinstance(flag, np.bool_) else operator.index(flag))


def _as_json(value: Any) -> Any:
    """A domain or a publication in Python's and NumPy's types, as its file would have it."""
    if isinstance(value, Mapping):
        return {key if isinstance(key, str) else str(key): _as_json(item) for key, item in value.items()}
    if isinstance(value, float | np.floating):
        return None if math.isnan(value) else str(value) if math.isinf(value) else float(str(value))
    if isinstance(value, np.integer | np.bool_):
        return value.item()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, list | tuple):
        return [_as_json(item) for item in value]
    return [_as_json(item) for item in np.asarray(value)] if np.ndim(value) else str(value)


def _real(name: str, value: Any) -> str:
    if not hasattr(value, "__float__"):
        kind = BudgetError if name in Budget.__optional_keys__ else InputError
        raise kind(f"{name} must be a number, and not {value!r}")
    return repr(float(value))


def _share(value: Any) -> str:
    """The float `1 / 10` is above a tenth, and ten of it would not fit in a total."""
    if isinstance(value, str):
        return value
    if isinstance(value, numbers.Rational) and not isinstance(value, bool):
        return f"{value.numerator}/{value.denominator}"
    raise BudgetError(f"share must be exact, and not {value!r}; write it as text, such as '1/365', or as a Fraction")


def _is_publication(queries: Queries) -> bool:
    """One of SciPy's sparse matrices is a dictionary too."""
    return isinstance(queries, Mapping) and not hasattr(queries, "toarray")


def _each(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not (is_path(value) or is_bytes(value)) else [value]


class Options:
    """`handle` is a `geodp_host_options`, and `workload` is the name to plan for."""

    def __init__(self, given: Mapping[str, Any], workload: Queries = "") -> None:
        self._matrices: dict[str, Any] = {}
        self._files: dict[str, bytes] = {}
        synthetic = given.get("synthetic")
        self.keeps_synthetic = not is_path(synthetic) and is_set(synthetic)
        self.workload = to_c(self._workload("matrix1", workload))
        words = [
            "--" + name.replace("_", "-") + ("" if text is None else f"={text}")
            for name, value in given.items()
            if name not in KINDS_OF_DATA and name != "shares"
            for text in self._values(name, value)
        ]
        domain = given.get("domain")
        domain_text = to_c(json.dumps(_as_json(domain))) if isinstance(domain, Mapping) else ffi.NULL
        self.handle = new("options", "options_new", to_c(shlex.join(words)), domain_text)
        for name, matrix in self._matrices.items():
            set_matrix(self.handle, name, matrix)
        for name, content in self._files.items():
            call("options_set_file", self.handle, to_c(name), content, len(content))
        call("options_set_progress", self.handle, _interrupts.progress_callback(), ffi.NULL)

    def _workload(self, stem: str, queries: Queries) -> str:
        return json.dumps(_as_json(queries)) if _is_publication(queries) else self._named(stem, queries)

    def _named(self, stem: str, matrix: Any) -> str:
        if is_path(matrix):
            return os.fsdecode(matrix)
        self._matrices[f"{stem}.npy"] = matrix
        return f"{stem}.npy"

    def _file(self, keyword: str, content: Any) -> str:
        if is_path(content):
            return os.fsdecode(content)
        if not is_bytes(content):
            raise TypeError(f"{keyword} takes bytes or a file's path, and not a {type(content).__name__}")
        name = f"<{keyword} {len(self._files) + 1}>"
        self._files[name] = bytes(content)
        return name

    def _values(self, name: str, value: Any) -> list[str | None]:
        """One for each time that the option is given. None is the option without a value."""
        match name:
            case "domain" if isinstance(value, Mapping):
                return []
            case "also":
                items = [value] if hasattr(value, "columns") or _is_publication(value) else _each(value)
                return [self._workload(f"matrix{number}", item) for number, item in enumerate(items, 2)]
            case "weights" | "columns":
                return [self._named(name, value if is_path(value) else np.ravel(value))]
            case "share":
                return [_share(value)]
            case "ledger" | "state" | "list" | "measurement" if not is_path(value):
                raise TypeError(f"{name} is the path of a {name}'s file, and not a {type(value).__name__}")
            case "key" | "seal_to" | "only":
                return [self._file(name, content) for content in _each(value) or [None]]
            case "period" if is_bytes(value):
                raise TypeError("period is text; write a tag's last bytes as '0x' and their hexadecimal digits")
            case "mean" | "cumulative":
                return [str(column) for column in _each(value)]
            case "quantiles" if not isinstance(value, str):
                return [_real(name, level) for level in _each(value)]
            case "header" | "row_labels" if not isinstance(value, str):
                return ["yes" if value else "no"]
            case "histogram" | "synthetic" if not is_path(value):
                return [None] if value else []
            case _ if TYPES[name] is bool:
                return [None] if is_set(value) else []
            case _ if TYPES[name] is int:
                return [str(operator.index(value))]
            case _ if TYPES[name] is float:
                return [_real(name, value)]
        return [os.fsdecode(value) if is_path(value) else str(value)]
