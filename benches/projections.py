"""Each projection's error and time on public data sets, beside the unbiased answers of the same releases."""

import random
import resource
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from harness import ROOT, SHARED, geodp, write_table

DATA = SHARED / "data"
PROJECTIONS = ("none", "nearest", "likeliest", "whole")


@dataclass
class Case:
    name: str
    workload: list[object]
    budget: list[object]
    data: list[object]
    trials: int = 1
    # `likeliest` lists the cells, and so does `nearest` on anything but marginals.
    projections: tuple[str, ...] = PROJECTIONS


def census(folder: Path) -> Path:
    """The example's made-up people, drawn with replacement."""
    printed = subprocess.check_output([sys.executable, ROOT / "examples/census/make_people.py"], text=True)
    header, *people = printed.splitlines(keepends=True)
    path = folder / "people.csv"
    path.write_text(header + "".join(random.Random(1).choices(people, k=1_000_000)))
    return path


def cases(folder: Path) -> Iterator[Case]:
    rho: list[object] = ["--rho", 0.5]
    stroke: list[object] = ["--counts", DATA / "Stroke_2D_256_256.npy"]
    domain: list[object] = ["--domain", DATA / "adult-domain.json"]
    adult: list[object] = ["--records", DATA / "adult.csv"]
    unlisted = ("none", "nearest", "whole")

    def approximate(epsilon: float) -> list[object]:
        return ["--epsilon", epsilon, "--delta", 1e-6]

    cdf: list[object] = ["prefix:4096", "--method", "gaussian"]
    yield Case("A sparse CDF: MEDCOST, ε = 0.1", cdf, approximate(0.1), ["--counts", DATA / "MEDCOST.n4096.npy"], 20)
    yield Case("A dense CDF: HEPTH", cdf, rho, ["--counts", DATA / "HEPTH.n4096.npy"], 5)
    yield Case("A CDF on a 256 × 256 grid: Stroke", ["prefix:256,prefix:256"], rho, stroke)
    yield Case("The cells of that grid", ["identity:256,identity:256"], rho, stroke, 5)
    yield Case("Adult's 91 two-way tables", ["marginals:2", *domain], rho, adult, 3, unlisted)
    yield Case("Adult's 364 three-way tables, ε = 1", ["marginals:3", *domain], approximate(1), adult, 1, unlisted)
    example: list[object] = [ROOT / "examples/census/census.json"]
    yield Case(
        "The census example, a million people, ε = 0.3", example, approximate(0.3), ["--records", census(folder)], 3
    )

    header, *rows = (DATA / "adult.csv").read_text().splitlines(keepends=True)
    (folder / "many.csv").write_text(header + "".join(rows * 40))
    beside: list[object] = ["prefix:age,prefix:hours-per-week", "--also", "identity:sex", *domain]
    yield Case(
        "A CDF on two columns beside a table: Adult 40 times over", beside, rho, ["--records", folder / "many.csv"]
    )


def cpu_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def row(case: Case, plan: Path) -> str:
    queries = geodp("plan", *case.workload, *case.budget, "-o", plan)["queries"]
    cells = dict.fromkeys(PROJECTIONS, "too many cells")
    unbiased_seconds = 0.0
    for projection in case.projections:
        trials = ["--trials", case.trials, "--seed", 1, "--projection", projection]
        start = cpu_seconds()
        seen = geodp("simulate", plan, *case.budget, *case.data, *trials)
        seconds = cpu_seconds() - start
        cells[projection] = f"{np.sqrt(seen['mean_total_squared_error'] / queries):.3g}"
        if projection == "none":
            unbiased_seconds = seconds
            cells[projection] += f" in {1000 * seconds / case.trials:,.0f} ms"
        else:
            cells[projection] += f", {seconds / unbiased_seconds:,.0f}×"
    return f"| {case.name} | {' | '.join(cells.values())} |"


def main() -> None:
    header = ["| workload | " + " | ".join(f"`{name}`" for name in PROJECTIONS) + " |", "|---" * 5 + "|"]
    with tempfile.TemporaryDirectory() as folder:
        write_table("projections", header + [row(case, Path(folder, "plan")) for case in cases(Path(folder))])


if __name__ == "__main__":
    main()
