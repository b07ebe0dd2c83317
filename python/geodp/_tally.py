"""Private counts."""

from collections.abc import Iterable, Mapping
from typing import Any, Unpack, overload

from . import _keywords
from ._c import call, from_c, lib, new, to_c
from ._counts import set_counts
from ._errors import InputError
from ._options import KINDS_OF_DATA, Options, is_bytes, is_path, is_set
from ._plan import Plan, with_domain
from ._records import add_records
from ._report import Report, run, warn
from ._server import ServerSum, is_for_server, tally_shares


class Tally:
    """Private counts for one plan. `bytes(tally)` is what `geodp tally` saves, and is private data too.

    A shallow copy is the same tally, and is consumed with it. A deep copy or a pickle is another, as its bytes are.
    """

    def __init__(self, plan: Plan, saved: bytes) -> None:
        self._start(plan, Options({}))
        self._add([bytes(saved)], "overlapping")

    def _start(self, plan: Plan, options: Options) -> None:
        self._plan = plan
        self._handle = new("data", "data_new", plan._handle, options.handle)

    @classmethod
    def _empty(cls, plan: Plan, options: Options) -> "Tally":
        empty = cls.__new__(cls)
        empty._start(plan, options)
        return empty

    def _add(self, others: Any, people: str) -> None:
        is_one = isinstance(others, Tally) or is_bytes(others) or is_path(others)
        for other in [others] if is_one else others:
            if is_path(other):
                call("data_add_tally_file", self._handle, to_c(other), to_c(people))
            else:
                saved = bytes(other)
                call("data_add_tally", self._handle, saved, len(saved), to_c(people))

    def _warnings(self) -> list[str]:
        return [line for line in from_c(lib.geodp_host_data_warnings(self._handle)).split("\n") if line]

    def _run(self, stage: str, options: Options, read: Any) -> Any:
        return run(stage, self._handle, options.handle, read=read, known=[*self._plan._warnings, *self._warnings()])

    def merge(self, others: Iterable["Tally | bytes | _keywords.Path"], *, disjoint_people: bool = False) -> None:
        """Adds tallies of the same plan. Their limits on contributions add too, unless they share no person."""
        self._add(others, "disjoint" if is_set(disjoint_people) else "overlapping")

    def __bytes__(self) -> bytes:
        return bytes(Report("tally", self._handle, Options({}).handle))

    def __copy__(self) -> "Tally":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Tally, (self._plan, bytes(self))


def rehearse(stage: str, plan: Plan, options: Options) -> None:
    """Raises what the stage would raise after the counting. Want of data is the last thing that the library refuses."""
    try:
        Tally._empty(plan, options)._run(stage, options, lambda _: None)
    except InputError as error:
        if not str(error).startswith("there is no data"):
            raise


def _counted(plan: Plan, given: Mapping[str, Any], options: Options) -> Tally:
    if len(given.keys() & KINDS_OF_DATA) != 1:
        raise InputError("give either counts or records, or else a tally")
    counted = Tally._empty(plan, options)
    if "records" in given:
        add_records(counted._handle, given["records"])
    elif "counts" in given:
        set_counts(counted._handle, given["counts"])
    else:
        counted.merge(given["tally"], disjoint_people=given.get("disjoint_people", False))
    # Said now, so that a program which makes warnings raise has spent nothing.
    warn(counted._warnings())
    return counted


def tally_for(plan: Plan, given: Mapping[str, Any], options: Options) -> Tally:
    """The data among the keywords. A lone `Tally` is used itself, so that measuring consumes it."""
    own = given.get("tally")
    if isinstance(own, ServerSum):
        raise InputError("a server's sum is not counts; measure it, and estimate from both servers' halves")
    if not isinstance(own, Tally) or "records" in given or "counts" in given:
        return _counted(plan, given, options)
    if own._plan is not plan and (bytes(own._plan), own._plan._domain) != (bytes(plan), plan._domain):
        raise InputError("a tally goes with the plan that it was counted for; pass that plan")
    return own


def plan_of(source: Any, given: dict[str, Any], function: str) -> Plan:
    """The plan of a function that takes either it or a tally, which then joins the keywords."""
    if isinstance(source, Tally | ServerSum) and "tally" not in given:
        given["tally"] = source
    elif not isinstance(source, Plan) and (source is not None or not isinstance(given.get("tally"), Tally | ServerSum)):
        raise TypeError(f"{function} takes one Tally, or a Plan and its data")
    return with_domain(source if isinstance(source, Plan) else given["tally"]._plan, given)


def tally_to_spend(plan: Plan, given: Mapping[str, Any], options: Options) -> Tally:
    """The same, but what a ledger, timing-safe noise or a margin would refuse is found out before any data is read."""
    # What a ledger says of tallies depends on their own limit, and its refusal leaves them unspent.
    is_in_doubt = "tally" not in given if "ledger" in given else is_set(given.get("timing_safe"))
    if is_in_doubt or ("tables" in plan._facts and "tally" not in given):
        limiting = {name: given[name] for name in ("id_column", "simultaneous") if name in given}
        rehearse("measure", plan, Options(_keywords.only(_keywords.Spending, given) | limiting))
    return tally_for(plan, given, options)


@overload
def tally(plan: Plan, **options: Unpack[_keywords.Count]) -> Tally: ...
@overload
def tally(plan: Plan, **options: Unpack[_keywords.Tally]) -> Any: ...
def tally(plan: Plan, **options: Unpack[_keywords.Tally]) -> Tally | ServerSum:
    """A `Tally`: it counts `records`, takes `counts` with a number for each cell, or merges each `tally`.

    Given `shares` and their `period`, or sums of them for `tally`, it is a `ServerSum`.
    """
    given = _keywords.checked(_keywords.Tally, options)
    if is_for_server(given):
        return tally_shares(with_domain(plan, given), given)
    settings = Options(given)
    counted = _counted(with_domain(plan, given), given, settings)
    counted._run("tally", settings, lambda _: None)
    return counted
