"""The package's public names."""

from ._analysis import bounds, discrepancy, inspect, simulate
from ._derived import mean, quantiles
from ._errors import BudgetError, EntropyError, Error, FormatError, InputError, TooLargeError
from ._plan import Plan, plan
from ._release import estimate, measure, release
from ._tally import Tally, tally

__all__ = [
    "BudgetError",
    "EntropyError",
    "Error",
    "FormatError",
    "InputError",
    "Plan",
    "Tally",
    "TooLargeError",
    "bounds",
    "discrepancy",
    "estimate",
    "inspect",
    "mean",
    "measure",
    "plan",
    "quantiles",
    "release",
    "simulate",
    "tally",
]
