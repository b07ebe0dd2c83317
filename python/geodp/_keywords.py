"""The keyword arguments of each function, which are the options of the command with that name."""

import os
from collections.abc import Mapping, Sequence
from fractions import Fraction
from typing import Any, Literal, TypedDict, get_type_hints

from numpy.typing import ArrayLike

Path = str | os.PathLike[str]
Domain = Mapping[str, Any] | Path
# A name such as "prefix:age"; a publication, as a file or a dictionary; or a matrix, as a file, an array, a SciPy
# sparse matrix or a data frame.
Queries = Any


class General(TypedDict, total=False):
    threads: int
    allow_unproven: bool


class Loss(General, total=False):
    """`epsilon`, `epsilon` and `delta`, or `rho`. There is no default."""

    epsilon: float
    delta: float
    rho: float


class Budget(Loss, total=False):
    neighbours: Literal["add-remove", "replace"]


class Share(TypedDict, total=False):
    """A fraction of a total, such as "1/365". A float cannot hold one exactly."""

    share: str | Fraction


class BudgetOrShare(Budget, Share, total=False):
    ledger: Path


class People(TypedDict, total=False):
    contributions: int


class Limits(People, total=False):
    per_cell: int


class Timing(TypedDict, total=False):
    timing_safe: bool


class Gap(TypedDict, total=False):
    min_gap: int


class OverTime(Gap, total=False):
    steps: int
    window: int


class StepNumber(TypedDict, total=False):
    step: int


class Period(TypedDict, total=False):
    period: str


class Tagged(TypedDict, total=False):
    tag: str


class Spending(BudgetOrShare, Limits, Timing, Tagged, total=False):
    pass


class Bounded(TypedDict, total=False):
    max_records: int


class Saving(TypedDict, total=False):
    output: Path


class Reading(General, total=False):
    domain: Domain
    delimiter: str
    decimal: Literal["point", "comma"]
    encoding: str
    escape: Literal["double", "backslash"]
    header: bool | Literal["yes", "no"]
    row_labels: bool | Literal["yes", "no"]
    skip_rows: int
    sheet: str
    blank_rows: Literal["count", "skip"]


class Workload(Reading, total=False):
    also: Sequence[Queries]
    cumulative: str | int | Sequence[str | int]
    weights: ArrayLike | Path


class Planning(BudgetOrShare, Workload, Bounded, total=False):
    method: Literal["auto", "gaussian", "decomposition", "spherical", "generalized-k-norm", "k-norm", "laplace"]
    objective: Literal["total", "worst"]
    copies: int
    max_plan_bytes: int


class Counting(Limits, Reading, total=False):
    id_column: str
    on_invalid: Literal["error", "skip", "clamp"]


class Data(Counting, total=False):
    """One of `records`, `counts` and `tally`."""

    records: Any
    counts: Any
    tally: Any
    disjoint_people: bool


class Fitting(Bounded, total=False):
    projection: Literal["none", "split", "full", "nearest", "likeliest", "whole"]
    total: int
    max_iterations: int
    simultaneous: bool


class Showing(Saving, total=False):
    mean: str | Sequence[str]
    plot: Path


class Prepare(BudgetOrShare, People, Bounded, Saving, total=False):
    domain: Domain
    on_invalid: Literal["error", "skip", "clamp"]
    one_person: bool
    for_shares: bool
    emit_c: Path
    name: str


class Forecast(Prepare, Limits, Timing, Gap, total=False):
    devices: int
    target_error: float
    require_margins: bool
    simultaneous: bool
    releases: int
    stripped: bool
    prepared: bool


class Inspect(Forecast, total=False):
    strategy: bool


class Plan(Planning, OverTime, Forecast, Showing, total=False):
    pass


class Server(Period, total=False):
    key: bytes | Path
    only: bytes | Path | Sequence[bytes | Path]
    server: Literal["a", "b"]


class OpenSum(Server, People, General, total=False):
    pass


class Summing(Server, total=False):
    shares: Any
    list: Path


class Count(Data, Saving, total=False):
    pass


class Tally(Count, Summing, total=False):
    pass


class Measure(Spending, Count, Period, total=False):
    packed: bool


class Sharing(Count, Period, Tagged, total=False):
    seal_to: Sequence[bytes | Path]


class Keys(General, Saving, total=False):
    pass


class Answering(Fitting, Showing, Reading, total=False):
    output_dir: Path
    quantiles: float | Sequence[float]
    histogram: bool | Path
    synthetic: bool | Path
    tidy: bool
    json: bool


class Estimate(BudgetOrShare, Limits, Answering, Period, StepNumber, total=False):
    max_per_report: int


class Release(Planning, Spending, Data, Answering, total=False):
    pass


class OpenStream(Planning, OverTime, Counting, Timing, total=False):
    state: Path


class StepAnswers(Answering, total=False):
    measurement: Path


class Step(Data, StepNumber, StepAnswers, total=False):
    pass


class Stream(OpenStream, Step, total=False):
    pass


class Simulate(Planning, OverTime, Data, Fitting, total=False):
    plot: Path
    trials: int
    seed: int


class Bounds(Budget, People, Bounded, Workload, total=False):
    pass


class Discrepancy(Workload, total=False):
    exact: bool
    columns: Sequence[int] | Path


class Ledger(Budget, Share, total=False):
    protect: Literal["row", "person"]


class Convert(Loss, total=False):
    releases: int


TYPES: dict[str, Any] = {
    name: hint
    for command in (Release, Plan, Inspect, Tally, Measure, Estimate, Stream, Sharing, Simulate, Discrepancy, Ledger)
    for name, hint in get_type_hints(command).items()
}


def only(kind: Any, given: Mapping[str, Any]) -> Any:
    """The keywords that one stage reads."""
    return {name: value for name, value in given.items() if name in kind.__optional_keys__}


def checked(kind: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """Those that are not None. A misspelt one must not pass in silence: it could be what sets who is protected."""
    if unknown := sorted(given.keys() - kind.__optional_keys__):
        raise TypeError(f"unexpected keyword argument {unknown[0]!r}; the options are {sorted(kind.__optional_keys__)}")
    return {name: value for name, value in given.items() if value is not None}
