"""Prepared streams of every kind, and what stream.c and checked_stream.c make of them."""

import json
import random
import struct
from collections import Counter
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

from harness import BUILD, ENTROPY, Board, Run, geodp
from prepared import TAG

# For each step, its events' bins.
Steps = list[list[tuple[int, ...]]]

ENTROPY_FOR_STEPS = ENTROPY + random.Random(6).randbytes(64 * 1000)


@dataclass(frozen=True, eq=False)
class Stream:
    name: str
    workload: str
    options: str
    # The bins of the columns x and y.
    sizes: tuple[int, ...] = (1,)
    delta: float = 1e-6
    contributions: int = 1
    min_gap: int = 0
    one_person: bool = False

    @property
    def folder(self) -> Path:
        return BUILD / f"stream-{self.name}"

    @property
    def program(self) -> str:
        return f"stream-{self.name}"

    @cache  # noqa: B019 - the cases live as long as the tests
    def plan(self) -> Any:
        """Writes the plan, whole and stripped, and its header; and returns the command's report."""
        self.folder.mkdir(exist_ok=True)
        domain = {column: {"edges": list(range(size + 1))} for column, size in zip("xy", self.sizes, strict=False)}
        (self.folder / "domain.json").write_text(json.dumps(domain))
        terms = [
            "--epsilon",
            1,
            *(["--delta", self.delta] if self.delta else []),
            "--contributions",
            self.contributions,
        ]
        terms += ["--min-gap", self.min_gap] * (self.min_gap > 0)
        files = ["--domain", self.folder / "domain.json", "-o", self.folder / "plan"]
        header = [
            "--prepared",
            "--emit-c",
            self.folder / "case.h",
            "--name",
            "case",
            *["--one-person"] * self.one_person,
        ]
        report = geodp("plan", self.workload, *terms, *self.options.split(), *files, *header)
        geodp("inspect", self.folder / "plan", *terms, "--stripped", "-o", self.folder / "stripped")
        return report

    def events(self, steps: int) -> Steps:
        chance = random.Random(5)
        return [[tuple(map(chance.randrange, self.sizes)) for _ in range(chance.randrange(9))] for _ in range(steps)]

    def records(self) -> list[tuple[int, ...]]:
        """Of one step."""
        return self.events(1)[0]

    def kept(self, steps: Steps) -> Steps:
        """Without the library: the first events that keep one person's limit and gap."""
        if not self.one_person:
            return steps
        kept: Steps = [[] for _ in steps]
        times: list[int] = []
        for time, events in enumerate(steps):
            for event in events:
                if len(times) < self.contributions and (not times or time - times[-1] >= self.min_gap):
                    kept[time].append(event)
                    times.append(time)
        return kept

    def run(self, board: Board, steps: Steps, program: str = "", **files: bytes) -> Run:
        self.plan()
        layout = struct.Struct(f"<{len(self.sizes)}iI")
        records = b"".join(b"".join(layout.pack(*e, 1) for e in events) + bytes(layout.size) for events in steps)
        return board.boot(
            program or self.program, None, 0, entropy=ENTROPY_FOR_STEPS, records=records, tag=TAG, **files
        )

    def run_checked(self, board: Board, steps: Steps) -> Run:
        """The same events and random bytes, with the plan that is not prepared."""
        self.plan()
        layout = struct.Struct("<6I")
        cells = b"".join(
            b"".join(layout.pack(n, len(e), *e, *[0] * (4 - len(e))) for e, n in Counter(events).items())
            + bytes(layout.size)
            for events in self.kept(steps)
        )
        plan = (self.folder / "stripped").read_bytes()
        terms = struct.pack("<2d4I", 1, self.delta, len(plan), self.contributions, self.one_person, self.min_gap)
        return board.boot("checked-stream", entropy=ENTROPY_FOR_STEPS, plan=plan, terms=terms, cells=cells, tag=TAG)


# A year of quarter hours.
COUNT = Stream("count", "total:x", "--steps 35040 --objective worst --method gaussian")
PURE_COUNT = Stream("pure-count", "total:x", "--steps 35040 --objective worst", delta=0)
LONGEST = Stream("longest", "total:x", "--steps 1048576 --objective worst --method gaussian")
HISTOGRAM = Stream(
    "histogram", "identity:x", "--steps 40 --window 7", (4,), contributions=5, min_gap=3, one_person=True
)
CDF = Stream("cdf", "prefix:x", "--steps 40 --method laplace", (5,), delta=0, contributions=30, one_person=True)
PRODUCT = Stream("product", "prefix:x,prefix:y", "--steps 40 --method gaussian", (2, 3), contributions=2, min_gap=9)

STREAMS = [COUNT, PURE_COUNT, HISTOGRAM, CDF, PRODUCT]
