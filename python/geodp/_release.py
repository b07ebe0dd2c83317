"""Spending a budget, and answers from what it bought."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, Literal, Unpack, cast, overload

import pandas as pd

from . import _compatible, _keywords
from ._c import ffi, to_c_list
from ._options import Options, is_path, is_set
from ._plan import Plan, plan_for, with_domain
from ._report import Report, run
from ._server import Saved, ServerSum, is_for_server, measure_half
from ._synthetic import Synthetic
from ._tally import Tally, plan_of, tally_to_spend

Tables = dict[str, pd.DataFrame]
Source = Plan | _keywords.Queries


def _answers(plan: Plan, by_table: bool, options: Options, report: Report) -> pd.DataFrame | Tables:
    # The domain is JSON text, since pandas copies every list in `attrs` at each operation.
    attrs: dict[str, Any] = _compatible.answers(report.summary(), plan._facts["axes"]) | {"domain": plan._domain}
    if options.keeps_synthetic and "synthetic" in attrs:
        attrs["synthetic"] = Synthetic(attrs["synthetic"], report.synthetic())
    if not by_table:
        frame = report.frame()
        frame.attrs.update(attrs)
        return frame
    tables = report.frames()
    for table in tables.values():
        table.attrs.update(
            {name: attrs[name] for name in ("guarantee", "biased", "domain", "synthetic") if name in attrs}
        )
    return tables


def reader_of_answers(plan: Plan, by_table: bool, options: Options) -> Callable[[Report], pd.DataFrame | Tables]:
    return functools.partial(_answers, plan, is_set(by_table), options)


def release_tally(tally: Tally, options: Options, by_table: bool) -> pd.DataFrame | Tables:
    read = reader_of_answers(tally._plan, by_table, options)
    answers: pd.DataFrame | Tables = tally._run("release", options, read)
    return answers


def plan_to_release(source: Source, given: Mapping[str, Any]) -> tuple[Plan, Options]:
    """A margin that the budget is far from meeting is refused before the planning."""
    return plan_for(source, {**given, "require_margins": True})


@overload
def release(
    source: Source, *, by_table: Literal[False] = False, **options: Unpack[_keywords.Release]
) -> pd.DataFrame: ...
@overload
def release(source: Source, *, by_table: Literal[True], **options: Unpack[_keywords.Release]) -> Tables: ...
def release(source: Source, *, by_table: bool = False, **options: Unpack[_keywords.Release]) -> pd.DataFrame | Tables:
    """Private answers with error bars: `plan`, `tally`, `measure` and `estimate` in one. It spends the budget.

    `source` is a workload's name, a publication, a matrix or a plan. The data is `records` with a `domain`, `counts`,
    or a `tally`. `by_table` gives a frame for each table, and for its means and quantiles, by name.
    A `ledger` is charged first, for the budget or for a `share` of its total. A retry under the same `tag` is free.

    `projection="whole"` gives the answers of one data set of whole records. `synthetic` writes those to a file, or with
    True keeps them in `attrs["synthetic"].frame`. They are faithful only on the queries that were measured.
    """
    given = _keywords.checked(_keywords.Release, options)
    plan, settings = plan_to_release(source, given)
    return release_tally(tally_to_spend(plan, given, settings), settings, by_table)


def measure(source: Tally | ServerSum | Plan | None = None, /, **options: Unpack[_keywords.Measure]) -> bytes:
    """Spends the budget on a tally, which it consumes, or on a plan's data. The result is safe to publish.

    It is what `geodp measure` saves. `tag` names it, so that a sum of measurements can refuse a repeat.
    `packed` gives the short form, for a radio frame. `ledger` and `share` are as for `release`.
    From a `ServerSum` it is that server's half, which `estimate` joins to the other's.
    """
    given = _keywords.checked(_keywords.Measure, options)
    plan = plan_of(source, given, "measure")
    if is_for_server(given):
        return measure_half(plan, given)
    settings = Options(given)
    measurement: bytes = tally_to_spend(plan, given, settings)._run("measure", settings, bytes)
    return measurement


@overload
def estimate(
    plan: Plan, *measurements: Saved, by_table: Literal[False] = False, **options: Unpack[_keywords.Estimate]
) -> pd.DataFrame: ...
@overload
def estimate(
    plan: Plan, *measurements: Saved, by_table: Literal[True], **options: Unpack[_keywords.Estimate]
) -> Tables: ...
def estimate(
    plan: Plan, *measurements: Saved, by_table: bool = False, **options: Unpack[_keywords.Estimate]
) -> pd.DataFrame | Tables:
    """Answers from the sum of the measurements, at no further cost in privacy.

    The frame has the queries' labels, then `answer`, `std_error`, `lower` and `upper`. Its `attrs` hold the guarantee,
    the predicted error, how any projection ended, and any `quantiles`, `means` and `histogram`.
    `by_table` and `synthetic` are as for `release`.

    Packed measurements need their budget again, with any `contributions`, `per_cell` and `neighbours`. A folder, or
    a file or bytes with several end to end, is a fleet's: repeats, damage and values out of range are left out, and
    counted in `attrs["rejected"]`.
    """
    given = _keywords.checked(_keywords.Estimate, options)
    plan = with_domain(plan, given)
    settings = Options(given)
    read = reader_of_answers(plan, by_table, settings)
    if any(map(is_path, measurements)):
        if not all(map(is_path, measurements)):
            raise TypeError("the measurements are all bytes or all paths")
        paths = to_c_list(cast(tuple[_keywords.Path, ...], measurements))
        return run("estimate_files", plan._handle, paths, len(paths), settings.handle, read=read)
    buffers = [ffi.from_buffer(measurement) for measurement in measurements]
    sizes = [len(buffer) for buffer in buffers]
    return run("estimate", plan._handle, buffers, sizes, len(buffers), settings.handle, read=read)
