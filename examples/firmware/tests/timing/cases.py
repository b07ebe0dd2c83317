"""Small plans that between them take every path on which counts meet noise."""

import math
import random
import struct
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from harness import geodp

from . import factors
from .programs import folder_with

# For each noise: the budget's flag, and its key in geodp.h.
BUDGETS = {"gaussian": ("--rho", 3), "laplace": ("--epsilon", 1)}
# The first bin and a later one, which every axis has. Unused axes are ignored.
EVENTS = [(0, 0, 0), (1, 1, 1), (1, 0, 1)]

ONE_BYTE = ("--max-records", "255")
TWO_BYTES = ("--max-records", "256")
ONE_PERSON = ("--contributions", "2", "--one-person")


@dataclass(frozen=True)
class Case:
    noise: str
    workload: str = f"identity:{factors.CELLS}"
    factor: bytes | None = None
    preparing: tuple[str, ...] = ()


CASES = {
    "total": Case("gaussian", "total:2", preparing=ONE_PERSON),
    "identity": Case("laplace", preparing=ONE_PERSON),
    "centring": Case("laplace", factor=factors.centring(), preparing=TWO_BYTES),
    "toeplitz": Case("gaussian", factor=factors.toeplitz(), preparing=ONE_BYTE),
    "tree": Case("laplace", factor=factors.tree()),
    "dense-1": Case("laplace", factor=factors.dense(1, triangular=False), preparing=ONE_BYTE),
    "dense-2": Case("gaussian", factor=factors.dense(2, triangular=True), preparing=TWO_BYTES),
    "dense-4": Case("gaussian", factor=factors.dense(4, triangular=False)),
    # Entries this large take the scale past 2³².
    "dense-8-gaussian": Case("gaussian", factor=factors.dense(8, triangular=True)),
    "dense-8-laplace": Case("laplace", factor=factors.dense(8, triangular=False)),
    "marginals": Case("gaussian", "marginals:1:2x3", preparing=ONE_PERSON),
    "product": Case("gaussian", "prefix:2,prefix:2,prefix:2"),
}
# Long enough for the host's unrolled and vectorised loops.
LONG_CASES = {
    "long-prefix": Case("gaussian", "prefix:64", preparing=ONE_BYTE),
    "long-marginals": Case("gaussian", "marginals:2:9x10x11", preparing=TWO_BYTES),
    "long-identity": Case("laplace", "identity:300"),
}
WITH_TOTAL = {"yearly": Case("gaussian", preparing=("--share", "1/365", *ONE_PERSON))}
FOR_SHARES = {
    "shares-1": Case("gaussian", preparing=("--for-shares", *ONE_PERSON)),
    "shares-2": Case("gaussian", "marginals:1:2x3", preparing=("--for-shares", *TWO_BYTES)),
    # Entries this large widen the shares.
    "shares-4": Case("laplace", factor=factors.dense(8, triangular=False), preparing=("--for-shares",)),
}


@dataclass(frozen=True)
class Plans:
    case: Case
    stripped: Path
    prepared: Path
    # What `geodp inspect --prepared --strategy` says.
    report: dict[str, Any]

    def words(self) -> int:
        """In a measurement: for each block, its scale and its rows."""
        return len(self.report["blocks"]) + self.samples()

    def samples(self) -> int:
        return sum(math.prod(factor["rows"] for factor in block["factors"]) for block in self.report["blocks"])

    def files(
        self,
        program: str,
        seed: int = 0,
        counts: int = 1,
        timing_safe: bool = True,
        secrets: tuple[str, ...] = ("entropy", "counts"),
    ) -> dict[str, bytes]:
        """The files of inputs.h. `counts` fills each byte of a device's allowance and counts."""
        plan = (self.stripped if program == "tally" else self.prepared).read_bytes()
        choices = [BUDGETS[self.case.noise][1], timing_safe, "entropy" in secrets, "counts" in secrets]
        sizes = [len(plan), len(self.report["prepared"]["readings"])]
        events = [reading for event in EVENTS for reading in event]
        return {
            "plan": plan,
            # The struct ends with four bytes of padding.
            "settings": struct.pack(f"<d6I{len(events)}I4x", 1.0, *choices, *sizes, *events),
            "entropy": random.Random(seed).randbytes(64),
            "counts": bytes([counts]) * self.report["prepared"]["tally_size"],
        }


@cache
def plans(name: str) -> Plans:
    case = (CASES | LONG_CASES | WITH_TOTAL | FOR_SHARES)[name]
    folder = folder_with({})
    whole, stripped, prepared = folder / "whole", folder / "stripped", folder / "prepared"
    budget = [BUDGETS[case.noise][0], 1]
    geodp("plan", case.workload, *budget, "--method", case.noise, "-o", whole)
    if case.factor:
        whole.write_bytes(factors.with_factor(whole.read_bytes(), case.factor))
    geodp("inspect", whole, *budget, "--stripped", "-o", stripped)
    report = geodp("inspect", whole, *budget, *case.preparing, "--prepared", "--strategy", "-o", prepared)
    return Plans(case, stripped, prepared, report)
