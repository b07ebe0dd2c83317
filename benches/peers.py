"""Runs geodp and its peers on the same work, and rewrites the tables and the plot in docs/benchmarks.md.

With arguments it runs only the comparisons named, and just prints them. `benches/run` sets everything up.
"""

import ctypes
import os
import re
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import geodp as package
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import scipy.optimize
from accuracy import accuracy
from baselines import eigh_seconds, jax_privacy_seconds, numpy_plan, sample_seconds
from harness import ROOT, SHARED, Floats, Library, best_time, cost, geodp, write_table
from long_ledger import sync_seconds, write_ledger
from streams import jax_privacy_stream

RHO = ("--rho", 0.5)
PURE = ("--epsilon", 1)
RANDOM = np.random.default_rng(1)


@dataclass
class Row:
    work: str
    seconds: float
    peer: str
    peer_seconds: float

    def __str__(self) -> str:
        times = f"{duration(self.seconds)} | {self.peer} | {duration(self.peer_seconds)}"
        return f"| {self.work} | {times} | {float(f'{self.peer_seconds / self.seconds:.2g}'):g} |"


def duration(seconds: float) -> str:
    unit, size = next(pair for pair in [("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 1e-9)] if seconds >= pair[1])
    return f"{seconds / size:.3g} {unit}"


def bits(rows: int, columns: int) -> str:
    name = f"bits-{rows}x{columns}.npy"
    np.save(name, np.random.default_rng(rows).integers(0, 2, (rows, columns)))
    return name


def plan_seconds(queries: str | Floats, cells: int, backend: int = 1) -> float:
    """Planning a named workload or a matrix through C, in a warm process like the peers'."""
    library, workload = Library(backend=backend, threads=os.cpu_count() or 1), ctypes.create_string_buffer(4096)
    name, shape = (queries, ()) if isinstance(queries, str) else ("matrix", (queries.ctypes.data, *queries.shape))
    kind = int(re.findall(rf"#define GEODP_FACTOR_{name.upper()} (\d+)", (ROOT / "include/geodp.h").read_text())[0])
    library.call("workload_init", workload, (ctypes.c_uint32 * 1)(cells), 1, library.memory[0])
    library.call("workload_add", workload, (ctypes.c_uint64 * 4)(kind, *shape), 1)
    library.call("workload_finish", workload)
    return best_time(lambda: library.call("plan_make", library.plan, workload, library.options, *library.memory[1:]))


def structured_plans() -> Iterator[Row]:
    for kind, cells in [("prefix", 256), ("ranges", 256), ("prefix", 1024), ("ranges", 1024)]:
        seconds, optimum = plan_seconds(kind, cells), geodp("plan", f"{kind}:{cells}", *RHO)["lower_bound"]
        yield Row(f"Gaussian plan, `{kind}:{cells}`", seconds, "jax-privacy", jax_privacy_seconds(kind, cells, optimum))


def stream_plans() -> Iterator[Row]:
    """Our largest variance must be within 2% of the peer's."""
    steps = 1 << 20
    command = ("plan", "total:1", *RHO, "--steps", steps, "--objective", "worst")
    peer = jax_privacy_stream(steps)
    variance = geodp(*command)["max_variance"]
    print(f"Largest variances: {variance:.2f} and {peer.max_variance:.2f}. With compiling: {peer.whole_seconds:.3g} s")
    assert variance <= 1.02 * peer.max_variance
    yield Row("Gaussian stream plan, 2²⁰ steps", best_time(lambda: geodp(*command)), "jax-privacy", peer.seconds)


def dense_plans() -> Iterator[Row]:
    for shape in [(1024, 1024), (256, 8192)]:
        matrix = RANDOM.normal(size=shape)
        peer = best_time(lambda: numpy_plan(matrix))  # noqa: B023
        work = f"Gaussian plan, a real {shape[0]} × {shape[1]} matrix"
        yield Row(work, plan_seconds(matrix, shape[1]), "the same iteration in NumPy", peer)


def against_eigh() -> Iterator[Row]:
    for work, size, command in [
        ("Gaussian plan, `prefix:1024`", 1024, ("plan", "prefix:1024", *RHO)),
        ("Gaussian plan, `prefix:4096`", 4096, ("plan", "prefix:4096", *RHO)),
        ("Pure plan, `prefix:1024`", 1024, ("plan", "prefix:1024", *PURE)),
        ("K-norm plan, 8 × 64 bits", 1024, ("plan", bits(8, 64), *PURE, "--method", "k-norm", "-o", "k.plan")),
        ("K-norm release from that plan", 1024, ("release", "k.plan", *PURE, "--counts", bits(1, 64))),
        ("Worst-query plan, `prefix:256`", 256, ("plan", "prefix:256", *RHO, "--objective", "worst")),
        ("`bounds prefix:256`", 256, ("bounds", "prefix:256", *PURE)),
        ("`discrepancy prefix:256`", 256, ("discrepancy", "prefix:256")),
    ]:
        yield Row(work, cost(*command).seconds, f"one NumPy `eigh` of size {size}", eigh_seconds(size))


def samples() -> Iterator[Row]:
    cells, library, tally = 100_000, Library(), ctypes.create_string_buffer(4096)

    def measure() -> None:
        library.call("tally_init", tally, library.plan, library.options, library.memory[0])
        library.call("measure", tally, library.options, library.memory[1], library.memory[2])

    for noise in ["gaussian", "laplace"]:
        geodp("plan", f"identity:{cells}", *RHO, "--method", noise, "-o", "cells.plan")
        library.open(Path("cells.plan"))
        seconds = best_time(measure) / cells
        for peer, peer_seconds in sample_seconds(noise).items():
            yield Row(f"One safe {noise.title()} sample", seconds, peer, peer_seconds)


def release() -> Iterator[Row]:
    cells, library = 1024, Library()
    geodp("plan", f"prefix:{cells}", *RHO, "-o", "cdf.plan")
    library.open(Path("cdf.plan"))
    counts, lists = RANDOM.integers(0, 100, cells), np.zeros((4, cells))
    arguments = (library.options, counts.ctypes.data, cells, library.answers(lists), None, library.memory[0])
    strategy, decoder, real = RANDOM.normal(size=(cells, cells)), RANDOM.normal(size=(cells, cells)), counts * 1.0
    peer = best_time(lambda: decoder @ (strategy @ real + RANDOM.normal(size=cells)))
    seconds = best_time(lambda: library.call("plan_release", library.plan, *arguments))
    yield Row("Release from an open `prefix:1024` plan, in C", seconds, "two NumPy products and unsafe noise", peer)


def fit(workload: str, counts: np.typing.NDArray[np.int64]) -> tuple[float, float]:
    """Our time and SciPy's on one measurement. Ours must come within 0.001·rank·σ² of SciPy's objective."""
    np.save("counts.npy", counts)
    plan = geodp("plan", workload, *RHO, "-o", "fit.plan")
    geodp("measure", "fit.plan", *RHO, "--counts", "counts.npy", "-o", "fit.measurement")
    (block,), measurement = (
        geodp("inspect", "fit.plan", *RHO, "--strategy")["blocks"],
        Path("fit.measurement").read_bytes(),
    )
    strategy = np.array(block["factors"][0]["matrix"], float) * block["gain"] / block["scale"]
    words = [measurement[start : start + 16] for start in range(125, len(measurement) - 32, 16)]
    noisy = np.array([int.from_bytes(word, "little", signed=True) for word in words], float) / block["scale"]

    library, estimator = Library(projection=4, backend=1), ctypes.create_string_buffer(4096)
    library.open(Path("fit.plan"))
    library.call("estimator_init", estimator, library.plan, library.memory[0])
    library.call("estimator_add", estimator, measurement)
    lists, histogram = np.zeros((4, plan["queries"])), np.zeros(len(counts))
    arguments = (library.options, library.answers(lists, histogram), None, library.memory[1])
    seconds = best_time(lambda: library.call("estimate", estimator, *arguments))
    excess = ((strategy @ histogram - noisy) ** 2).sum() - scipy.optimize.nnls(strategy, noisy)[1] ** 2
    assert excess <= 0.001 * plan["rank"], excess
    return seconds, best_time(lambda: scipy.optimize.nnls(strategy, noisy))


def fits() -> Iterator[Row]:
    costs, source = (
        np.bincount(np.minimum(RANDOM.lognormal(3, 1.5, 10_000), 1023).astype(int), minlength=1024),
        "made-up costs",
    )
    if (medcost := SHARED / "data/MEDCOST.n4096.npy").exists():
        costs, source = np.load(medcost).reshape(1024, 4).sum(axis=1), "MEDCOST"
    sparse = np.bincount(RANDOM.integers(0, 512, 100), minlength=512)
    for name, workload, counts in [
        (f"`prefix:1024` on {source}", "prefix:1024", costs),
        ("32 × 512 bits", bits(32, 512), sparse),
    ]:
        seconds, peer = fit(workload, counts)
        yield Row(f"`likeliest` fit, {name}", seconds, "SciPy `nnls`", peer)


def write_records(millions: float) -> tuple[object, ...]:
    """Fourteen columns of integer codes. Returns the command that tallies two of them."""
    sizes = {"age": 85, "sex": 2} | {f"other{k}": [5, 16, 100][k % 3] for k in range(12)}
    columns = {name: RANDOM.integers(0, size, int(millions * 1e6), np.uint8) for name, size in sizes.items()}
    pl.DataFrame(columns).write_csv("records.csv")
    Path("domain.json").write_text('{"age": 85, "sex": 2}')
    geodp("plan", "marginals:2", "--domain", "domain.json", *RHO, "-o", "table.plan")
    return "tally", "table.plan", "--records", "records.csv", "-o", "table.tally"


def records() -> Iterator[Row]:
    work, seconds, used = "Tally five million CSV records", cost(*write_records(5)).seconds, ["age", "sex"]
    yield Row(work, seconds, "pandas", best_time(lambda: pd.read_csv("records.csv", usecols=used).groupby(used).size()))
    yield Row(work, seconds, "polars", best_time(lambda: pl.scan_csv("records.csv").group_by(used).len().collect()))


def frames() -> Iterator[Row]:
    rows = 5_000_000
    regions = ["north", "south", "east", "west"]
    columns = {"age": RANDOM.integers(0, 85, rows), "sex": RANDOM.integers(0, 2, rows)}
    frame = pl.DataFrame(columns | {"region": pl.Series(regions).gather(RANDOM.integers(0, 4, rows))})
    domain = {"age": 85, "sex": 2, "region": regions}
    for kind, used in {"two columns of integers": ["age", "sex"], "integers and text": ["age", "region"]}.items():
        plan = package.plan(f"marginals:{'*'.join(used)}", domain=domain, rho=0.5)
        seconds = best_time(lambda: bytes(package.tally(plan, records=frame)))  # noqa: B023
        peer = best_time(lambda: frame.group_by(used).len())  # noqa: B023
        yield Row(f"Tally five million rows of a polars frame, {kind}", seconds, "polars' `group_by`", peer)


def back_ends() -> Iterator[Row]:
    cases: dict[str, str | Floats] = {"`prefix:256`": "prefix", "a 256 × 256 matrix": np.tri(256)}
    for work, queries in cases.items():
        portable, tuned = (plan_seconds(queries, 256, backend) for backend in (0, 1))
        yield Row(f"Gaussian plan on the portable back end, {work}", portable, "the tuned one", tuned)


def ledger() -> Iterator[Row]:
    write_ledger(Path("long.ledger"), 100_000)
    assert geodp("ledger", "long.ledger")["spent"] == 0.5
    Path("count.csv").write_text("5\n")
    geodp("plan", "total:1", *RHO, "-o", "total.plan")
    release = ("release", "total.plan", "--counts", "count.csv", "--ledger", "long.ledger", "--share", "1/1000000")
    hashing = best_time(lambda: subprocess.run(["sha256sum", "long.ledger"], capture_output=True, check=True))
    peer = hashing + sync_seconds(Path("synced"))
    yield Row(
        "Charge a ledger of 100,000 entries", best_time(lambda: geodp(*release)), "`sha256sum` and two syncs", peer
    )


def growth() -> Iterator[str]:
    def row(work: str, *command: object) -> str:
        spent = cost(*command)
        return f"| {work} | {duration(spent.seconds)} | {spent.megabytes:.0f} MB |"

    for cells in [400, 1024, 4096]:
        yield row(f"Gaussian plan, `prefix:{cells}`", "plan", f"prefix:{cells}", *RHO)
    for cells in [65_536, 655_360]:
        yield row(f"Release `prefix:{cells}`", "release", f"prefix:{cells}", *RHO, "--counts", bits(1, cells))
    for millions in [0.5, 5]:
        yield row(f"Tally {millions} million records", *write_records(millions))
    for sizes in [[10] * 20, [100, 100, 100, 99, 85, 42, 16, 15, 9, 7, 6, 5, 2, 2]]:
        table = pl.DataFrame({f"c{k}": RANDOM.integers(0, size, 50_000) for k, size in enumerate(sizes)})
        table.write_csv("wide.csv")
        Path("wide.json").write_text(str(dict(zip(table.columns, sizes, strict=True))).replace("'", '"'))
        answers = geodp("plan", "marginals:3", "--domain", "wide.json", *RHO)["queries"]
        command = ("release", "marginals:3", "--domain", "wide.json", "--records", "wide.csv", *RHO)
        yield row(f"Release 3-way tables of {len(sizes)} columns, {answers / 1e6:.3g} million answers", *command)
    write_ledger(Path("long.ledger"), 100_000)
    yield row("Show a ledger of 100,000 entries", "ledger", "long.ledger")
    yield row("List all of them as JSON", "ledger", "long.ledger", "--json")


def write_page(rows: list[Row], costs: list[str], errors: list[str]) -> None:
    tables = {
        "ratios": ["| work | geodp | peer | its time | peer ÷ geodp |", "|---|---|---|---|---|", *map(str, rows)],
        "growth": ["| work | time | peak memory |", "|---|---|---|", *costs],
        "accuracy": ["| queries | budget | geodp | independent noise | published |", "|---|---|---|---|---|", *errors],
    }
    for name, lines in tables.items():
        write_table(name, lines)

    shown = [row for row in reversed(rows) if "eigh" not in row.peer and "tuned" not in row.peer]
    ratios = np.array([row.peer_seconds / row.seconds for row in shown])
    figure, axes = plt.subplots(figsize=(12, 6), layout="constrained")
    labels = [f"{row.work}: {row.peer}".replace("`", "") for row in shown]
    axes.barh(labels, ratios - 1, left=1, color=np.where(ratios > 1, "tab:blue", "tab:orange"))
    axes.set(xscale="log", xlabel="the peer's time ÷ geodp's; above 1, geodp is faster")
    with plt.rc_context({"svg.fonttype": "none", "svg.hashsalt": "geodp"}):
        figure.savefig(ROOT / "docs/benchmarks.svg", metadata={"Date": None, "Creator": None})


def main(names: list[str]) -> None:
    rows: list[Row] = []
    costs: list[str] = []
    comparisons = [against_eigh, dense_plans, samples, release, fits, records, frames, back_ends, structured_plans]
    for comparison in [*comparisons, stream_plans, ledger]:
        for row in comparison() if not names or comparison.__name__ in names else []:
            print(row, flush=True)
            rows.append(row)
    for line in growth() if not names or "growth" in names else []:
        print(line, flush=True)
        costs.append(line)
    errors = list(accuracy()) if not names or "accuracy" in names else []
    print(*errors, sep="\n")
    if not names:
        write_page(rows, costs, errors)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        main(sys.argv[1:])
