"""The commands that spend no budget: what a plan promises, and how good that is."""

from typing import Any, Unpack

import numpy as np

from . import _compatible, _keywords
from ._options import Options
from ._plan import Plan, plan_for, with_domain
from ._report import Report, run
from ._tally import tally_for


def _inspect(plan: Plan, given: dict[str, Any]) -> dict[str, Any]:
    return _compatible.summary(run("inspect", plan._handle, Options(given).handle, read=Report.fields))


def inspect(plan: Plan, **options: Unpack[_keywords.Inspect]) -> dict[str, Any]:
    """The guarantee and the error of a plan at a budget.

    `strategy` adds its `blocks`, `target_error` the `budget_for_error`, and `releases` the `budget_after` that many.
    """
    given = _keywords.checked(_keywords.Inspect, options)
    plan = with_domain(plan, given)
    if "target_error" not in given or not given.keys() & {"epsilon", "rho"}:
        return _inspect(plan, given)
    at_target = _inspect(plan, given | {"strategy": False})
    del given["target_error"]
    return _compatible.with_target(_inspect(plan, given), at_target)


def simulate(source: Plan | _keywords.Queries, **options: Unpack[_keywords.Simulate]) -> dict[str, Any]:
    """NOT PRIVATE. Releases test data `trials` times, and compares with its true answers."""
    given = _keywords.checked(_keywords.Simulate, options)
    plan, settings = plan_for(source, given)
    return _compatible.simulation(tally_for(plan, given, settings)._run("simulate", settings, Report.fields))


def bounds(workload: _keywords.Queries, **options: Unpack[_keywords.Bounds]) -> dict[str, Any]:
    """What no mechanism can beat, and the columns that show it."""
    settings = Options(_keywords.checked(_keywords.Bounds, options), workload)
    return run("bounds", settings.workload, settings.handle, read=Report.fields)


def discrepancy(workload: _keywords.Queries, **options: Unpack[_keywords.Discrepancy]) -> dict[str, Any]:
    """Brackets the hereditary discrepancy, and colours `columns`, or all of them."""
    given = _keywords.checked(_keywords.Discrepancy, options)
    if np.size(given.get("columns", [0])) == 0:
        return _compatible.colouring_nothing(discrepancy(workload, **(options | {"columns": [0]})))
    settings = Options(given, workload)
    return _compatible.discrepancy(run("discrepancy", settings.workload, settings.handle, read=Report.fields))
