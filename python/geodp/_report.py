"""A report of the library, as dictionaries, frames and warnings."""

import json
import os
import sys
import warnings
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from . import _compatible, _interrupts
from ._c import copied, ffi, from_c, lib, new, to_c
from ._spelling import in_python

Result = TypeVar("Result")


def warn(lines: Iterable[str]) -> None:
    """Blames the first caller outside this package."""
    level = 1
    while os.path.dirname(sys._getframe(level - 1).f_code.co_filename) == os.path.dirname(__file__):
        level += 1
    for line in lines:
        warnings.warn(_compatible.warning(in_python(line)), stacklevel=level)


class Report:
    """What `geodp_host_STAGE` found."""

    def __init__(self, stage: str, *arguments: Any) -> None:
        self._handle = new("report", stage, *arguments)

    def __bytes__(self) -> bytes:
        return copied("report_bytes", self._handle)

    def part(self, name: str) -> bytes:
        """One of several results; empty if a file took it."""
        return copied("report_part", self._handle, to_c(name))

    def fields(self) -> dict[str, Any]:
        """The command's JSON."""
        return dict(json.loads(from_c(lib.geodp_host_report_json(self._handle))))

    def summary(self) -> dict[str, Any]:
        """The same without the lists that a frame holds."""
        return dict(json.loads(from_c(lib.geodp_host_report_summary(self._handle))))

    def warnings(self) -> list[str]:
        """With what failed after the budget was spent."""
        lines = from_c(lib.geodp_host_report_warnings(self._handle)).split("\n")
        return [line for line in [*lines, from_c(lib.geodp_host_report_failure(self._handle))] if line]

    def _column(self, place: int) -> Any:
        rows = lib.geodp_host_report_rows(self._handle)
        if numbers := lib.geodp_host_report_numbers(self._handle, place):
            return np.frombuffer(ffi.buffer(numbers[0:rows]), np.float64).copy()
        labels = lib.geodp_host_report_labels(self._handle, place)
        # Equal labels are one pointer, so each is decoded once.
        codes, distinct = pd.factorize(np.frombuffer(ffi.buffer(labels[0:rows]), np.uintp))
        return pd.Index([from_c(ffi.cast("char *", start)) for start in distinct.tolist()]).take(codes)

    def frame(self) -> pd.DataFrame:
        """The command's CSV."""
        headings: list[str] = []
        while heading := lib.geodp_host_report_heading(self._handle, len(headings)):
            headings.append(from_c(heading))
        return pd.DataFrame({place: self._column(place) for place in range(len(headings))}).set_axis(headings, axis=1)

    def frames(self) -> dict[str, pd.DataFrame]:
        """The files of `output_dir`, by name."""
        found: dict[str, pd.DataFrame] = {}
        while name := lib.geodp_host_report_table_name(self._handle, len(found)):
            found[from_c(name)] = Report("report_new_table", self._handle, len(found)).frame()
        return found

    def synthetic(self) -> pd.DataFrame:
        """The file of `synthetic`."""
        return Report("report_new_synthetic", self._handle).frame()


def run(stage: str, *arguments: Any, read: Callable[[Report], Result], known: Iterable[str] = ()) -> Result:
    """Reads a stage's report, and gives its warnings unless they are `known`.

    The result may have cost a budget. If Ctrl-C, or a warning that is set to raise, keeps it from being returned, it is
    the exception's `result`.
    """
    found: list[Result] = []
    try:
        with _interrupts.deferred():
            report = Report(stage, *arguments)
            found.append(read(report))
        warn([line for line in report.warnings() if line not in known])
    except BaseException as stop:
        if found:
            vars(stop)["result"] = found[0]
        raise
    return found[0]
