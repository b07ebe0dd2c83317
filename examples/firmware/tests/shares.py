"""A plan for shares of `prefix:64`, and sharing.c's runs with it."""

import json
import random
from dataclasses import dataclass
from functools import cache
from typing import Any

from harness import BUILD, ENTROPY, Board, Run, geodp
from prepared import BUDGET

FOLDER = BUILD / "shares"
# So many different counts that no run of them is in RAM by chance.
COUNTS = bytes(random.Random(3).choices(range(256), k=64))


@cache
def plan() -> Any:
    """Writes the plan and its header, and returns the command's report."""
    FOLDER.mkdir(exist_ok=True)
    (FOLDER / "domain.json").write_text(json.dumps({"x": {"min": 0, "max": 6400, "bins": 64}}))
    files = ["--domain", FOLDER / "domain.json", "-o", FOLDER / "plan", "--emit-c", FOLDER / "case.h", "--name", "case"]
    return geodp("plan", "prefix:x", *BUDGET, "--max-records", 255, "--prepared", "--for-shares", *files)


@cache
def public_keys() -> dict[str, bytes]:
    """The files `a` and `b`."""
    FOLDER.mkdir(exist_ok=True)
    for server in "ab":
        geodp("keys", "-o", FOLDER / server)
    return {server: (FOLDER / f"{server}.pub").read_bytes() for server in "ab"}


@dataclass(frozen=True)
class Way:
    """It has what the tests of residue use of a prepared plan's case."""

    name: str

    @property
    def program(self) -> str:
        return self.name

    def plan(self) -> Any:
        return plan()

    def records(self) -> bytes:
        return COUNTS

    def run(self, board: Board, periods: list[bytes], program: str = "", **files: bytes) -> Run:
        plan()
        entropy = 2 * ENTROPY[:64]
        return board.boot(program or self.name, None, 0, entropy=entropy, counts=periods[0], **public_keys(), **files)


SHARING = Way("sharing")
SEALING = Way("sealing")


@cache
def gauged(board: Board, way: Way) -> Run:
    return way.run(board, [COUNTS])


def both(run: Run, label: str = "first") -> tuple[bytes, bytes]:
    shares = bytes.fromhex(run.all(label)[0])
    length = int.from_bytes(shares[4:8], "little")
    return shares[:length], shares[length:]
