"""One total for many releases, and budgets in other terms."""

from typing import Any, Unpack

from . import _keywords
from ._c import to_c
from ._options import Options
from ._report import Report, run


def ledger(path: _keywords.Path, **options: Unpack[_keywords.Ledger]) -> dict[str, Any]:
    """Shows the ledger in a file. Given a budget, it first starts one with that total, and never replaces a file.

    `spent` and `left` are fractions of the `total`, and `entries` lists the charges. `more_releases` is how many still
    fit: of `share` each, or else like the last.
    """
    settings = Options(_keywords.checked(_keywords.Ledger, options))
    return run("ledger", to_c(path), settings.handle, read=Report.fields)


def convert(**options: Unpack[_keywords.Convert]) -> dict[str, Any]:
    """A budget as ε, ρ and (ε, δ), for `gaussian`, `pure` and `any` noise. Beside `rho`, `delta` is the δ to use.

    `releases` adds `each`: the budget for each of that many, so that together they meet this one.
    """
    settings = Options(_keywords.checked(_keywords.Convert, options))
    return run("convert", settings.handle, read=Report.fields)
