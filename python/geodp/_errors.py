"""The exceptions, one for each kind of error in the library."""


class Error(Exception):
    """Any failure in geodp."""


class InputError(Error, ValueError):
    """A workload, an option or the data is not valid."""


class BudgetError(InputError):
    """The budget is missing, out of range, or one that the plan's noise cannot meet."""


class ExhaustedError(BudgetError):
    """The ledger has too little left for this release. Nothing was charged."""


class FormatError(InputError):
    """Saved bytes are damaged, come from a newer version, or belong to another plan."""


class TooLargeError(InputError):
    """The request passes a stated limit on size."""


class EntropyError(Error, OSError):
    """The source of entropy failed. Nothing was released."""


BY_KIND: dict[str, type[Error]] = {
    "input": InputError,
    "budget": BudgetError,
    "exhausted": ExhaustedError,
    "format": FormatError,
    "too-large": TooLargeError,
    "entropy": EntropyError,
}
