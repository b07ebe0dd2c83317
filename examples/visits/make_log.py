"""Writes a made-up log of visits, to the Parquet file that is named. Every run gives the same one."""

import random
import sys
from datetime import UTC, datetime, timedelta

import pyarrow as pa
import pyarrow.parquet as pq

draw = random.Random(2026)
start = datetime(2026, 3, 1, tzinfo=UTC)
visits = []
for user in range(20_000):
    [country] = draw.choices(["DE", "FR", "US", "BR", "JP", None], [25, 15, 45, 8, 6, 1])
    for day in draw.sample(range(92), min(92, 1 + int(draw.expovariate(1 / 6)))):
        for _ in range(draw.randint(1, 3)):
            time = start + timedelta(days=day, seconds=draw.randrange(86_400))
            visits.append({"user": f"u{user}", "time": time, "country": country})
pq.write_table(pa.Table.from_pylist(visits), sys.argv[1])
