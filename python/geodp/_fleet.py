"""What the devices of a fleet with two servers need: keys, and shares."""

import dataclasses
from typing import NamedTuple, Unpack

from . import _keywords
from ._options import Options
from ._plan import Plan
from ._report import run
from ._tally import Tally, plan_of, tally_for


class Shares(NamedTuple):
    """One for each server. Unless they are sealed, the two together are private data."""

    a: bytes
    b: bytes

    def __repr__(self) -> str:
        return f"<geodp.Shares: {len(self.a)} and {len(self.b)} bytes>"


@dataclasses.dataclass(frozen=True)
class Keys:
    """A server keeps `secret` for its `key`. Devices get `public`, for `seal_to`."""

    secret: bytes = dataclasses.field(repr=False)
    public: bytes


def keys(**options: Unpack[_keywords.Keys]) -> Keys:
    """A new key pair for one server. With `output`, it goes to OUTPUT.key and OUTPUT.pub, and `secret` is empty."""
    settings = Options(_keywords.checked(_keywords.Keys, options))
    return run("keys", settings.handle, read=lambda report: Keys(report.part("key"), report.part("pub")))


def share(source: Tally | Plan | None = None, /, **options: Unpack[_keywords.Sharing]) -> Shares:
    """Splits a tally, which it consumes, or a plan's data into a share for each server. It spends no budget.

    `period` is required, and `tag` names the device. `seal_to` is the public keys of servers A and B. With `output`,
    the shares go to OUTPUT.a and OUTPUT.b, and those returned are empty.
    """
    given = _keywords.checked(_keywords.Sharing, options)
    plan = plan_of(source, given, "share")
    settings = Options(given)
    data = tally_for(plan, given, settings)
    shares: Shares = data._run("share", settings, lambda report: Shares(report.part("a"), report.part("b")))
    return shares
