"""Times the limit of one row a person, as the people grow tenfold, and rewrites its table in docs/benchmarks.md."""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import polars as pl
from harness import cost, geodp, write_table

FEWER = 2_000_000
MORE = 20_000_000
IDS = {"10 digits": "", "36 characters, as a UUID": "6f9619ff-8b86-d011-b42d-00", "64 characters": "e3b0c4" * 9}


def write_people(people: int, start: str) -> None:
    draw = np.random.default_rng(1)
    rows = pl.DataFrame({"user": draw.permutation(people) + 10**9, "age": draw.integers(0, 100, people)})
    rows.with_columns(user=start + pl.col("user").cast(pl.String)).write_csv("people.csv")


def table() -> Iterator[str]:
    Path("domain.json").write_text('{"age": 100}')
    geodp("plan", "identity:age", "--domain", "domain.json", "--rho", 0.5, "-o", "age.plan")
    yield "| 20 million ids of | time | ÷ the time for 2 million | peak bytes a person |"
    yield "|---|---|---|---|"
    for name, start in IDS.items():
        costs = {}
        for people in FEWER, MORE:
            write_people(people, start)
            tally = ["tally", "age.plan", "--records", "people.csv", "--id-column", "user", "-o", "age.tally"]
            costs[people] = cost(*tally, seconds=8)
        growth = costs[MORE].seconds / costs[FEWER].seconds
        yield f"| {name} | {costs[MORE].seconds:.2f} s | {growth:.1f} | {costs[MORE].megabytes * 2**20 / MORE:.0f} |"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_table("people", table())
