"""Prepared plans of every kind, and device.c's reports from them."""

import bisect
import itertools
import json
import random
import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from harness import BUILD, ENTROPY, HOST, Board, Run, geodp

BUDGET = ["--epsilon", 1, "--delta", 1e-6]
TAG = struct.pack(">IH", 123456, 789)
NO_READING = -(2**31)

# An event's readings, and how many times it comes.
Record = tuple[Sequence[int], int]


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    workload: str
    options: str
    # The edges of the columns x, y, z and w.
    edges: tuple[Sequence[int], ...]
    count_width: int = 1

    @property
    def folder(self) -> Path:
        return BUILD / f"prepared-{self.name}"

    @property
    def program(self) -> str:
        return "journal" if "--share" in self.options else f"device-{self.name}"

    @cache  # noqa: B019 - the cases live as long as the tests
    def plan(self) -> Any:
        """Writes the plan and its header, and returns the command's report."""
        self.folder.mkdir(exist_ok=True)
        domain = {column: {"edges": list(edges)} for column, edges in zip("xyzw", self.edges, strict=False)}
        (self.folder / "domain.json").write_text(json.dumps(domain))
        files = ["--domain", self.folder / "domain.json", "-o", self.folder / "plan"]
        header = ["--prepared", "--emit-c", self.folder / "case.h", "--name", "case"]
        width = ["--max-records", self.largest_count] if self.count_width < 4 else []
        return geodp("plan", self.workload, *BUDGET, *self.options.split(), *files, *header, *width)

    @property
    def largest_count(self) -> int:
        return (1 << 8 * self.count_width) - 1

    def records(self) -> list[Record]:
        """Events in every cell, on and beside the edges, and out of range. The first cell's would overflow 2 bytes."""
        chance = random.Random(2)
        bins = [list(itertools.pairwise(edges)) for edges in self.edges]
        inside = [
            ([chance.choice([low, high - 1]) for low, high in cell], chance.randrange(1, 120))
            for cell in itertools.product(*bins)
        ]
        outside = [([reading] * len(bins), 3) for reading in (NO_READING, NO_READING + 1, -1, 2**31 - 1)]
        return [(inside[0][0], 70_000), *inside, *outside]

    def counts(self, records: Iterable[Record]) -> dict[tuple[int, ...], int]:
        """Bins without the library: a blank is skipped, others are clamped, and a full count stays full."""
        counts: dict[tuple[int, ...], int] = {}
        for readings, repeats in records:
            if NO_READING not in readings:
                cell = tuple(bisect.bisect(e[1:-1], reading) for e, reading in zip(self.edges, readings, strict=True))
                counts[cell] = counts.get(cell, 0) + repeats
        return {cell: min(count, self.largest_count) for cell, count in counts.items()}

    def run(self, board: Board, periods: Iterable[Iterable[Record]], program: str = "", **files: bytes) -> Run:
        """One report for each period."""
        self.plan()
        layout = struct.Struct(f"<{len(self.edges)}iI")
        records = b"".join(
            b"".join(layout.pack(*readings, repeats) for readings, repeats in period) + bytes(layout.size)
            for period in periods
        )
        return board.boot(program or self.program, None, 0, **{"entropy": ENTROPY, **files}, records=records, tag=TAG)

    def measure_whole(self, records: Iterable[Record]) -> Run:
        """What the host makes of the same events and random bytes, from the plan that is not prepared."""
        self.plan()
        cells = b"".join(
            struct.pack("<6I", count, len(cell), *cell, *[0] * (4 - len(cell)))
            for cell, count in self.counts(records).items()
        )
        plan = (self.folder / "plan").read_bytes()
        return HOST.boot("whole-then-packed", entropy=ENTROPY, plan=plan, cells=cells, tag=TAG)


def even(*sizes: int) -> tuple[range, ...]:
    return tuple(range(0, 100 * size + 1, 100) for size in sizes)


GAUSSIAN = Case("gaussian", "prefix:x", "--method gaussian", even(64))
LAPLACE = Case("laplace", "prefix:x", "", even(64))
CAPPED = Case("capped", "prefix:x", "--max-plan-bytes 1024", even(64))
UNEVEN = Case("uneven", "prefix:x", "--method gaussian --max-plan-bytes 1024", ([i * i for i in range(65)],), 2)
TREE = Case("tree", "ranges:x", "--method laplace --max-plan-bytes 600", even(256), 2)
PRODUCT = Case("product", "prefix:x,ranges:y", "--method gaussian", even(6, 5), 4)
MARGINALS = Case("marginals", "marginals:2", "--method gaussian", even(2, 3, 4), 4)
# Its blocks lead with y and z, and share one sensitivity.
LEADING = Case(
    "leading",
    "identity:x,identity:y",
    "--also prefix:y,prefix:z --also prefix:z,identity:w --method gaussian",
    even(6, 3, 3, 5),
    4,
)
SMALL = Case("small", "prefix:x", "--method gaussian", even(8), 4)
LARGE = Case("large", "prefix:x", "--method gaussian --max-plan-bytes 4000", even(1024))
YEARLY = Case("yearly", "prefix:x", "--share 1/365", even(64))

# Those that every board has room for.
CASES = [GAUSSIAN, LAPLACE, CAPPED, UNEVEN, TREE, PRODUCT, MARGINALS, LEADING]
