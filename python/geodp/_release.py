"""Spending a budget, and answers from what it bought."""

import functools
from typing import Unpack

import pandas as pd

from . import _compatible, _keywords
from ._c import ffi
from ._options import Options
from ._plan import Plan, plan_for, with_domain
from ._report import Report, run
from ._tally import Tally, tally_to_spend


def _answers(plan: Plan, report: Report) -> pd.DataFrame:
    frame = report.frame()
    # The domain is JSON text, since pandas copies every list in `attrs` at each operation.
    frame.attrs.update(_compatible.answers(report.summary(), plan._facts["axes"]), domain=plan._domain)
    return frame


def release_tally(tally: Tally, options: Options) -> pd.DataFrame:
    answers: pd.DataFrame = tally._run("release", options, functools.partial(_answers, tally._plan))
    return answers


def release(source: Plan | _keywords.Queries, **options: Unpack[_keywords.Release]) -> pd.DataFrame:
    """Private answers with error bars: `plan`, `tally`, `measure` and `estimate` in one. It spends the budget.

    `source` is a workload's name, a matrix or a plan. The data is `records` with a `domain`, `counts`, or a `tally`.
    A `ledger` is charged first, for the budget or for a `share` of its total. A retry under the same `tag` is free.
    """
    given = _keywords.checked(_keywords.Release, options)
    plan, settings = plan_for(source, given)
    return release_tally(tally_to_spend(plan, given, settings), settings)


def measure(source: Tally | Plan | None = None, /, **options: Unpack[_keywords.Measure]) -> bytes:
    """Spends the budget on a tally, which it consumes, or on a plan's data. The result is safe to publish.

    It is what `geodp measure` saves. `tag` names it, so that a sum of measurements can refuse a repeat.
    `packed` gives the short form, for a radio frame. `ledger` and `share` are as for `release`.
    """
    given = _keywords.checked(_keywords.Measure, options)
    if isinstance(source, Tally) and "tally" not in given:
        given["tally"] = source
    elif not isinstance(source, Plan) and (source is not None or not isinstance(given.get("tally"), Tally)):
        raise TypeError("measure takes one Tally, or a Plan and its data")
    plan = with_domain(source if isinstance(source, Plan) else given["tally"]._plan, given)
    settings = Options(given)
    measurement: bytes = tally_to_spend(plan, given, settings)._run("measure", settings, bytes)
    return measurement


def estimate(plan: Plan, *measurements: bytes, **options: Unpack[_keywords.Estimate]) -> pd.DataFrame:
    """Answers from the sum of the measurements, at no further cost in privacy.

    The frame has the queries' labels, then `answer`, `std_error`, `lower` and `upper`. Its `attrs` hold the guarantee,
    the predicted error, how any projection ended, and any `quantiles`, `means` and `histogram`.

    Packed measurements need their budget again, with any `contributions` and `neighbours`.
    """
    given = _keywords.checked(_keywords.Estimate, options)
    plan = with_domain(plan, given)
    buffers = [ffi.from_buffer(measurement) for measurement in measurements]
    sizes = [len(buffer) for buffer in buffers]
    read = functools.partial(_answers, plan)
    return run("estimate", plan._handle, buffers, sizes, len(buffers), Options(given).handle, read=read)
