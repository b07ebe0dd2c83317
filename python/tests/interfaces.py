"""Sends `awkward.Records` through each interface. Each gives the tally's bytes, and a release's JSON."""

import csv
import json
import os
import shlex
import subprocess
import tempfile
from pathlib import Path

import awkward
import duckdb
import geodp
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import savers

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("GEODP_BUILD", ROOT / "target/release"))
DRIVERS = Path(__file__).with_name("drivers")
BUDGET = {"rho": 1e9}
ARROW_TYPES = {
    "text": pa.string(),
    "int": pa.int64(),
    "double": pa.float64(),
    "float": pa.float32(),
    "bool": pa.bool_(),
    "date": pa.date32(),
    "local": pa.timestamp("ms"),
    "instant": pa.timestamp("us", "Asia/Tokyo"),
}


def make_plan():
    return geodp.plan(awkward.WORKLOAD, domain=awkward.DOMAIN, method="spherical", **BUDGET)


def counting(records):
    return {"id_column": "id", "contributions": awkward.LIMIT, "on_invalid": records.on_invalid}


def words(options):
    return [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]


def as_arrow(records):
    return pa.table({name: pa.array(values, ARROW_TYPES[kind]) for name, kind, values in records.columns()})


def as_arrow_batches(records):
    table = as_arrow(records)
    return pa.RecordBatchReader.from_batches(table.schema, table.to_batches(37))


def as_pandas(records):
    dtypes = {"text": "str", "int": "Int64", "double": "float64", "float": "float32", "bool": "boolean"}
    dtypes |= {"date": object, "local": "datetime64[ns]", "instant": "datetime64[us, UTC]"}
    return pd.DataFrame({name: pd.array(list(values), dtypes[kind]) for name, kind, values in records.columns()})


def as_pandas_objects(records):
    def held(kind, value):
        return np.float32(value) if kind == "float" and value is not None else value

    columns = {name: [held(kind, value) for value in values] for name, kind, values in records.columns()}
    return pd.DataFrame(columns, dtype=object)


def as_pandas_chunks(records):
    return as_arrow_batches(records).read_all().to_pandas(types_mapper=pd.ArrowDtype)


def as_polars(records):
    dtypes = {"text": pl.String, "int": pl.Int64, "double": pl.Float64, "float": pl.Float32, "bool": pl.Boolean}
    dtypes |= {"date": pl.Date, "local": pl.Datetime("ns"), "instant": pl.Datetime("ms", "UTC")}
    return pl.DataFrame([pl.Series(name, values, dtypes[kind]) for name, kind, values in records.columns()])


FRAMES = {
    "pandas": as_pandas,
    "pandas objects": as_pandas_objects,
    "pandas categories": lambda records: as_pandas(records).astype("category"),
    "pandas in Arrow chunks": as_pandas_chunks,
    "polars": as_polars,
    "lazy polars": lambda records: as_polars(records).with_columns(pl.col(pl.String).cast(pl.Categorical)).lazy(),
    "pyarrow": as_arrow,
    "pyarrow batches": as_arrow_batches,
    "DuckDB": lambda records: duckdb.from_arrow(as_arrow(records)),
}
FILES = savers.SAVERS | {
    "partitions from pyarrow": lambda table, path: pq.write_to_dataset(table, path, ["Home Town"]),
    "partitions of CSV": savers.with_duckdb("FORMAT csv, PARTITION_BY (smoker)"),
}
NAMES = ["command", "C", "Rust", "Python's path", *FRAMES, *FILES]


def report_of(answers):
    """A release's frame in the shape of the command's JSON."""
    lists = {"answers": "answer", "std_errors": "std_error", "lower": "lower", "upper": "upper"}
    labels = answers[answers.attrs["label_columns"]].to_numpy().tolist()
    return answers.attrs | {field: answers[column].tolist() for field, column in lists.items()} | {"labels": labels}


def outcome_of(plan, tally):
    return bytes(tally), report_of(geodp.release(plan, tally=tally, **BUDGET))


def _run(arguments, given=None):
    done = subprocess.run(arguments, input=given, capture_output=True, text=True)
    if done.returncode == 2:
        raise geodp.InputError(done.stderr)
    assert done.returncode == 0, done.stderr
    return done.stdout


def _host_library():
    """Cargo finds it built already, and says where."""
    build = ["cargo", "build", "--manifest-path", ROOT / "Cargo.toml", "--target-dir", BUILD.parent]
    lines = _run([*build, "--message-format=json", *["--release"] * (BUILD.name == "release")]).splitlines()
    made = (message for message in map(json.loads, lines) if message["reason"] == "compiler-artifact")
    files = (file for message in made if message["target"]["name"] == "geodp_host" for file in message["filenames"])
    return next(file for file in files if file.endswith(".rlib"))


class Interfaces:
    def __init__(self, folder):
        self.folder = folder
        self.plan = make_plan()
        (folder / "plan").write_bytes(bytes(self.plan))
        rust = [
            "rustc",
            "--edition=2024",
            "-Dwarnings",
            f"--extern=geodp_host={_host_library()}",
            f"-L{BUILD / 'deps'}",
        ]
        _run([*rust, DRIVERS / "rows.rs", "-o", folder / "Rust"])
        c = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", f"-I{ROOT / 'include'}", DRIVERS / "rows.c"]
        _run([*c, BUILD / "libgeodp.a", "-lm", "-lpthread", "-ldl", "-o", folder / "C"])

    def send(self, name, records):
        if name in FRAMES:
            return self.send_frame(FRAMES[name](records), records)
        if name in FILES:
            with tempfile.TemporaryDirectory() as folder:
                FILES[name](as_arrow(records), Path(folder, "records"))
                return self.send_frame(Path(folder, "records"), records)
        if name == "Python's path":
            return self.send_frame(self._csv(records), records)
        (self.folder / "tally").unlink(missing_ok=True)
        report = self._command(records) if name == "command" else self._driver(name, records)
        return (self.folder / "tally").read_bytes(), json.loads(report)

    def send_frame(self, frame, records):
        return outcome_of(self.plan, geodp.tally(self.plan, records=frame, **counting(records)))

    def _csv(self, records):
        with open(self.folder / "records.csv", "w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows([awkward.NAMES, *records.rows])
        return self.folder / "records.csv"

    def _command(self, records):
        given = [self.folder / "plan", "--records", self._csv(records), *words(counting(records))]
        _run([BUILD / "geodp", "tally", *given, "-o", self.folder / "tally"])
        return _run([BUILD / "geodp", "release", *given, *words(BUDGET), "--json"])

    def _driver(self, name, records):
        def line(kind, value):
            letter = kind[0] if kind in ("int", "double", "float") else "t"
            return "-\n" if value is None else f"{letter}{str(value).encode().hex()}\n"

        kinds = [kind for _, kind, _ in records.columns()]
        lines = "".join(line(kind, value) for row in records.rows for kind, value in zip(kinds, row, strict=True))
        options = shlex.join(words(counting(records) | BUDGET))
        return _run([self.folder / name, self.folder / "plan", options, self.folder / "tally", *awkward.NAMES], lines)


def counts_in(report):
    return np.round(report["answers"]).astype(int).reshape(awkward.SHAPE)


def has_fields(found, wanted):
    """Python adds keys of its own, at any depth."""
    if isinstance(wanted, dict):
        return all(name in found and has_fields(found[name], value) for name, value in wanted.items())
    return found == wanted


def without_noise(report):
    return {name: value for name, value in report.items() if name not in ("answers", "lower", "upper")}


def moved(before, after):
    return np.abs(counts_in(after[1]) - counts_in(before[1])).sum()
