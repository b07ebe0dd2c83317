"""Times `geodp tally` of Parquet beside polars' scan and `group_by`, and rewrites its table in docs/benchmarks.md.

Usage: parquet.py [ROWS]. geodp's time includes starting the command; polars' does not include starting Python.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl
import pyarrow.parquet as pq
from harness import best_time, cost, geodp, write_table

COUNTRIES = [f"country {number}" for number in range(50)]
DOMAIN = {
    "age": 100,
    "country": COUNTRIES,
    "score": {"min": 0, "max": 1, "bins": 20},
    "time": {"from": "2026-01-01", "to": "2026-12-31", "every": "day"},
}
# How polars finds the same bins.
GROUPS = {
    "age": pl.col("age"),
    "country": pl.col("country"),
    "score": (pl.col("score") * 20).cast(pl.Int32),
    "time": pl.col("time").dt.date(),
}
TABLES = [["age"], ["country"], ["score"], ["time"], ["age", "country"]]


def log(rows: int) -> pl.DataFrame:
    random = np.random.default_rng(1)
    return pl.DataFrame(
        {
            "user": random.integers(0, 1 << 40, rows),
            "age": random.integers(0, 100, rows),
            "country": pl.Series(COUNTRIES).gather(random.integers(0, len(COUNTRIES), rows)),
            "score": random.random(rows),
            "time": np.datetime64("2026-01-01", "us") + random.integers(0, 365 * 86_400_000_000, rows),
        }
    )


def compare(file: Path, columns: list[str]) -> str:
    domain, plan, tally = (file.with_name(name) for name in ["domain", "plan", "tally"])
    domain.write_text(json.dumps({name: DOMAIN[name] for name in columns}))
    geodp("plan", ",".join(f"identity:{name}" for name in columns), "--domain", domain, "--rho", 1, "-o", plan)
    own = cost("tally", plan, "--records", file, "-o", tally)
    query = pl.scan_parquet(file).group_by(GROUPS[name] for name in columns).len()
    peer = min(best_time(query.collect), best_time(lambda: query.collect(engine="streaming")))
    times = f"{1e3 * own.seconds:.0f} ms | {1e3 * peer:.0f} ms | {own.seconds / peer:.2f}"
    return f"| {file.name} | {', '.join(columns)} | {times} | {own.megabytes:.0f} MB |"


def main() -> None:
    rows = int(sys.argv[1]) if sys.argv[1:] else 20_000_000
    with tempfile.TemporaryDirectory() as name:
        files = [Path(name, kind) for kind in ["polars, zstd", "pyarrow, snappy", "one row group"]]
        frame = log(rows)
        frame.write_parquet(files[0])
        pq.write_table(frame.to_arrow(), files[1])
        pq.write_table(frame.to_arrow(), files[2], row_group_size=rows)
        del frame
        head = ["| file | columns | geodp | polars | geodp ÷ polars | geodp's memory |", "|---|---|---|---|---|---|"]
        write_table("parquet", head + [compare(file, columns) for file in files for columns in TABLES])


if __name__ == "__main__":
    main()
