"""One server's sum of a fleet's shares."""

import os
from collections.abc import Iterable, Mapping
from typing import Any, Self, Unpack

from . import _keywords
from ._c import call, ffi, new, to_c, to_c_list
from ._errors import InputError
from ._options import Options, is_bytes, is_path
from ._plan import Plan, with_domain
from ._report import Report, run

Saved = bytes | _keywords.Path
_MAGIC = b"GEODPSRV"


class ServerSum:
    """One server's sum of shares for one plan and `period`. No device is ever in it twice, and `measure` consumes it.

    `bytes(sum)` is what `geodp tally --shares` saves. Keep it from the other server: with theirs, it is the counts.
    """

    def __init__(self, plan: Plan, **options: Unpack[_keywords.OpenSum]) -> None:
        self._plan = plan
        settings = Options(_keywords.checked(_keywords.OpenSum, options))
        self._handle = new("server_sum", "server_sum_new", with_domain(plan, {})._handle, settings.handle)

    def add(self, shares: Saved | Iterable[Saved]) -> None:
        """Adds shares from bytes, files and folders. Those that do not belong are left out and counted."""
        for each in _each(shares):
            if is_path(each):
                call("server_sum_add_share_files", self._handle, to_c_list([each]), 1)
            else:
                buffer = ffi.from_buffer(each)
                call("server_sum_add_shares", self._handle, buffer, len(buffer))

    def merge(self, others: "ServerSum | Saved | Iterable[ServerSum | Saved]") -> None:
        """Adds sums of other devices, for the same plan, period and server."""
        for other in _each(others):
            if is_path(other):
                call("server_sum_add_sum_file", self._handle, to_c(other))
            else:
                saved = bytes(other)
                call("server_sum_add_sum", self._handle, saved, len(saved))

    def list(self) -> bytes:
        """A line for each report in the sum, for the other server's `only`."""
        return self._saved().part("list")

    @property
    def attrs(self) -> dict[str, Any]:
        """The JSON of `geodp tally` so far, with `reports`, `rejected` and `rejections`."""
        return self._saved().fields()

    def _saved(self) -> Report:
        return Report("server_sum_save", self._handle, Options({}).handle)

    def __bytes__(self) -> bytes:
        return bytes(self._saved())

    def __copy__(self) -> Self:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("a sum's key and list cannot be pickled; save its bytes, and merge them into a new one")


def _each(items: Any) -> Iterable[Any]:
    return [items] if isinstance(items, ServerSum) or is_bytes(items) or is_path(items) else items


def _is_sum(item: Any) -> bool:
    if is_path(item) and os.path.isfile(item) and os.access(item, os.R_OK):
        with open(item, "rb") as file:
            item = file.read(len(_MAGIC))
    return isinstance(item, ServerSum) or (is_bytes(item) and bytes(item[: len(_MAGIC)]) == _MAGIC)


def is_for_server(given: Mapping[str, Any]) -> bool:
    """Whether the keywords are about shares or their sums, and not about counts."""
    tallies = given.get("tally")
    first = tallies[:1] if isinstance(tallies, list | tuple) else [tallies]
    return bool(given.keys() & _keywords.Summing.__optional_keys__) or any(map(_is_sum, first))


def sum_for(plan: Plan, given: Mapping[str, Any]) -> ServerSum:
    """A new sum of the `shares` and of each `tally`."""
    if given.keys() & {"records", "counts", "id_column"} or not given.keys() & {"shares", "tally"}:
        raise InputError(
            "period, key, list, only and server are for a server; give it shares or sums, and no other data"
        )
    summed = ServerSum(plan, **_keywords.only(_keywords.OpenSum, given))
    summed.merge(given.get("tally", []))
    summed.add(given.get("shares", []))
    return summed


def tally_shares(plan: Plan, given: Mapping[str, Any]) -> ServerSum:
    summed = sum_for(plan, given)
    run("server_sum_save", summed._handle, Options(given).handle, read=lambda _: None)
    return summed


def measure_half(plan: Plan, given: Mapping[str, Any]) -> bytes:
    """A lone `ServerSum` is used itself, so that measuring consumes it."""
    own = given.get("tally")
    if not isinstance(own, ServerSum):
        own = sum_for(plan, given)
    elif given.keys() & {"records", "counts", "id_column", *_keywords.Summing.__optional_keys__}:
        raise InputError("a ServerSum has its shares and its settings already; give it only a budget")
    elif bytes(own._plan) != bytes(plan):
        raise InputError("a sum goes with the plan that it was made for; pass that plan")
    return run("server_sum_measure", own._handle, Options(given).handle, read=bytes)
