"""Compares error and CPU time on Adult's two-way tables: geodp's fits, mbi's estimators, MST and AIM.

Needs Linux, NumPy and Python 3.11, the last that dpmm supports. It installs the peers under target/.
Without --rho or --only, it rewrites its tables in docs/benchmarks.md.
"""

import argparse
import json
import os
import re
import resource
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from fits.job import Fit, Job
from harness import ROOT, SHARED, Floats, geodp, write_table

RECORDS = SHARED / "data/adult.csv"
FITS = ROOT / "benches/fits"


@dataclass
class Peer:
    package: str
    method: str
    settings: dict[str, Any]


EXACT = [
    Peer("mbi", "MirrorDescent", {"iterations": 10_000}),
    Peer("mbi", "DualAveraging", {"iterations": 2000}),
    Peer("mbi", "InteriorGradient", {"iterations": 2000}),
    Peer("mbi", "UniversalAcceleratedMethod", {"iterations": 2000}),
    Peer("mbi", "LBFGS", {"iterations": 1000}),
]
MIXTURE = Peer("mbi", "MixtureOfProductsEstimator", {"components": 100, "rate": 0.1, "iterations": 1500})
SCALABLE = [
    MIXTURE,
    Peer("mbi", "ApproxMirrorDescent", {"step": 4, "iterations": 4000}),
    Peer("mbi", "ReweightedDatasetEstimator", {"records": 50_000, "rate": 0.1, "iterations": 500}),
    Peer("dpmm", "MST", {"iterations": 1000}),
    Peer("dpmm", "AIM", {"rounds": 60, "megabytes": 1, "iterations a round": 100, "iterations": 1000}),
]
# Each table's mark in the page, how many of the smallest attributes it takes, and its peers.
COMPARISONS = [("fits", 14, SCALABLE + EXACT), ("small-fits", 7, [MIXTURE, *EXACT])]


def python_with(package: str) -> Path:
    """The peers need different versions of NumPy, so each has a virtual environment."""
    pins, home = FITS / f"{package}.txt", ROOT / f"target/fit-{package}"
    installed, python = home / pins.name, home / "bin/python"
    if not installed.exists() or installed.read_text() != pins.read_text():
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "--requirement", pins], check=True)
        shutil.copy(pins, installed)
    return python


def run_peer(peer: Peer, job: Job, seconds: int) -> Fit:
    def set_caps() -> None:
        resource.setrlimit(resource.RLIMIT_CPU, (seconds, seconds + 5))
        resource.setrlimit(resource.RLIMIT_DATA, (job.megabytes << 20,) * 2)
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))

    # Where these are set, they hold NumPy to slower kernels.
    variables = {name: value for name, value in os.environ.items() if not name.startswith("OPENBLAS_")}
    variables["OMP_NUM_THREADS"] = "1"
    with tempfile.TemporaryDirectory() as folder:
        replace(job, method=peer.method, settings=peer.settings).save(Path(folder))
        words = [str(python_with(peer.package)), "-m", f"fits.with_{peer.package}", folder]
        done = subprocess.run(
            words, cwd=FITS.parent, env=variables, preexec_fn=set_caps, capture_output=True, text=True
        )
        if done.returncode == 0:
            return Fit.load(Path(folder))
    if done.returncode == -signal.SIGXCPU:
        return Fit(note=f"Stopped at the cap of {seconds} s")
    if re.search("MemoryError|bad_alloc|RESOURCE_EXHAUSTED|(out of|allocate) memory", done.stderr, re.IGNORECASE):
        return Fit(note=f"Stopped at the cap of {job.megabytes} MB")
    print(done.stderr, file=sys.stderr)
    return Fit(note=f"Failed with status {done.returncode}")


def children_seconds() -> float:
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def run_geodp(job: Job) -> tuple[dict[str, Fit], Floats]:
    """Each projection of one measurement, and the standard errors of its unbiased answers."""
    budget = [word for name, value in job.budget.items() for word in (f"--{name}", value)]
    fits = {}
    with tempfile.TemporaryDirectory() as folder:
        domain, plan, measurement = (Path(folder, name) for name in ("domain.json", "plan", "measurement"))
        domain.write_text(json.dumps(job.sizes))
        geodp("plan", "marginals:2", "--domain", domain, *budget, "--method", "gaussian", "-o", plan)
        geodp("measure", plan, *budget, "--neighbours", "add-remove", "--records", RECORDS, "-o", measurement)
        for projection in ("none", "nearest", "whole"):
            start = children_seconds()
            output = geodp("estimate", plan, measurement, "--projection", projection, "--threads", 1)
            fits[projection] = Fit(output["answers"], children_seconds() - start)
            if projection == "none":
                std_errors = np.array(output["std_errors"])
    return fits, std_errors


def split(job: Job, cells: Floats) -> list[Floats]:
    return np.split(cells, np.cumsum([job.sizes[a] * job.sizes[b] for a, b in job.pairs])[:-1])


def true_answers(job: Job) -> Floats:
    records, sizes = np.genfromtxt(RECORDS, delimiter=",", skip_header=1, dtype=int), job.sizes
    columns = dict(zip(RECORDS.read_text().partition("\n")[0].split(","), records.T, strict=True))
    tables = [np.bincount(columns[a] * sizes[b] + columns[b], minlength=sizes[a] * sizes[b]) for a, b in job.pairs]
    return np.concatenate(tables, dtype=np.float64)


def margins(job: Job, cells: Floats) -> Floats:
    """Each attribute's counts, averaged over its tables, since a peer's may not quite agree."""
    sums = {name: np.zeros(size) for name, size in job.sizes.items()}
    for (a, b), flat in zip(job.pairs, split(job, cells), strict=True):
        table = flat.reshape(job.sizes[a], job.sizes[b])
        sums[a] += table.sum(axis=1)
        sums[b] += table.sum(axis=0)
    return np.concatenate([total / (len(sums) - 1) for total in sums.values()])


def two_digits(ratio: float) -> str:
    return f"{float(f'{ratio:.2g}'):,g}"


def compare(job: Job, peers: list[Peer], seconds: int) -> Iterator[str]:
    ours, std_errors = run_geodp(job)
    job = replace(
        job,
        tables=[table.tolist() for table in split(job, np.array(ours["none"].answers))],
        std_errors=[float(table[0]) for table in split(job, std_errors)],
    )
    truth = true_answers(job)

    def row(name: str, fit: Fit, settings: dict[str, Any]) -> str:
        figures, setting = [""] * 4, ""
        if fit.answers:
            errors = np.array(fit.answers) - truth
            figures = [f"{np.sqrt(np.mean(part**2)):.2f}" for part in (errors, margins(job, errors))]
            figures += [f"{fit.seconds:.3g} s", two_digits(fit.seconds / ours["whole"].seconds)]
            setting = ", ".join(f"{key} {value:,}" for key, value in settings.items())
        line = f"| {' | '.join([name, *figures, setting, fit.note])} |"
        print(line, file=sys.stderr, flush=True)
        return line

    yield f"| fit | error, {len(job.pairs)} tables | error, margins | CPU time | ÷ `whole`'s | settings | note |"
    yield "|---|---|---|---|---|---|---|"
    for projection, fit in ours.items():
        yield row(f"geodp `{projection}`", fit, {})
    for peer in peers:
        yield row(f"{peer.package} `{peer.method}`", run_peer(peer, job, seconds), peer.settings)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rho", type=float, help="the budget, in place of epsilon 1 and delta 1e-9")
    parser.add_argument("--seconds", type=int, default=240, help="the cap on each peer's CPU time (%(default)s)")
    parser.add_argument("--megabytes", type=int, default=8192, help="the cap on each peer's memory (%(default)s)")
    parser.add_argument("--only", default="", help="a regular expression for the rows to run, such as '^fits AIM'")
    options = parser.parse_args()
    # Every child inherits both.
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    os.nice(10)

    domain = json.loads((SHARED / "data/adult-domain.json").read_text())
    budget = {"epsilon": 1, "delta": 1e-9} if options.rho is None else {"rho": options.rho}
    for mark, attributes, peers in COMPARISONS:
        chosen = [peer for peer in peers if re.search(options.only, f"{mark} {peer.method}")]
        if not chosen:
            continue
        smallest = sorted(domain, key=domain.get)[:attributes]
        sizes = {name: size for name, size in domain.items() if name in smallest}
        job = Job(sizes, budget, str(RECORDS), tables=[], std_errors=[], megabytes=options.megabytes)
        rows = list(compare(job, chosen, options.seconds))
        if options.rho is None and not options.only:
            write_table(mark, rows)
        else:
            print("\n".join(rows))


if __name__ == "__main__":
    main()
