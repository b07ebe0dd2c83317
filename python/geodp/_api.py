"""The package's public names."""

from ._analysis import bounds, discrepancy, inspect, simulate
from ._derived import mean, quantiles
from ._errors import BudgetError, EntropyError, Error, ExhaustedError, FormatError, InputError, TooLargeError
from ._ledger import convert, ledger
from ._plan import Plan, plan
from ._release import estimate, measure, release
from ._tally import Tally, tally

__all__ = [
    "BudgetError",
    "EntropyError",
    "Error",
    "ExhaustedError",
    "FormatError",
    "InputError",
    "Plan",
    "Tally",
    "TooLargeError",
    "bounds",
    "convert",
    "discrepancy",
    "estimate",
    "inspect",
    "ledger",
    "mean",
    "measure",
    "plan",
    "quantiles",
    "release",
    "simulate",
    "tally",
]
