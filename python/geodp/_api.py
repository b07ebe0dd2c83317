"""The package's public names."""

from ._analysis import bounds, discrepancy, inspect, simulate
from ._derived import mean, quantiles
from ._errors import BudgetError, EntropyError, Error, ExhaustedError, FormatError, InputError, TooLargeError
from ._fleet import Keys, Shares, keys, share
from ._ledger import convert, ledger
from ._plan import Plan, plan
from ._release import estimate, measure, release
from ._server import ServerSum
from ._stream import Stream, stream
from ._tally import Tally, tally

__all__ = [
    "BudgetError",
    "EntropyError",
    "Error",
    "ExhaustedError",
    "FormatError",
    "InputError",
    "Keys",
    "Plan",
    "ServerSum",
    "Shares",
    "Stream",
    "Tally",
    "TooLargeError",
    "bounds",
    "convert",
    "discrepancy",
    "estimate",
    "inspect",
    "keys",
    "ledger",
    "mean",
    "measure",
    "plan",
    "quantiles",
    "release",
    "share",
    "simulate",
    "stream",
    "tally",
]
