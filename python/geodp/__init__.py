"""Differentially private answers to linear queries, with the least noise that their geometry allows.

`release` is the main job. `plan`, `tally`, `measure` and `estimate` are its stages. A `ledger` holds many releases to
one total. A `Stream` gives running answers. `share` and `ServerSum` are for a fleet with two servers.
"""

import importlib
import typing

if typing.TYPE_CHECKING:
    from ._api import *  # noqa: F403
else:
    # Loaded on first use, so that the `geodp` command does not wait for pandas.
    def __getattr__(name: str) -> object:
        if name == "__all__" or (not name.startswith("_") and name in __dir__()):
            return getattr(importlib.import_module("._api", __name__), name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return __getattr__("__all__")
