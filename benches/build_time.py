"""Times clean release builds against that of the first release, and rewrites its table in docs/benchmarks.md."""

import resource
import subprocess
import tempfile
from collections.abc import Iterator

from harness import ROOT, write_table

FIRST_RELEASE = "59da75f"
NO_FORMATS = ["--no-default-features", "--features", "host,tuned"]
BUILDS = {"With every format": [], "Without Parquet, gzip, zstd and `.xlsx`": NO_FORMATS}


def processor_seconds(commit: str, flags: list[str]) -> float:
    def used() -> float:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True).stdout
        subprocess.run(["tar", "-x"], input=archive, cwd=folder, check=True)
        subprocess.run(["cargo", "fetch", "--quiet"], cwd=folder, check=True)
        before = used()
        subprocess.run(["cargo", "build", "--release", "--quiet", *flags], cwd=folder, check=True)
        return used() - before


def table() -> Iterator[str]:
    first = processor_seconds(FIRST_RELEASE, [])
    yield f"| `cargo build --release` | processor time | ÷ that of {FIRST_RELEASE} |"
    yield "|---|---|---|"
    for name, flags in BUILDS.items():
        seconds = processor_seconds("HEAD", flags)
        yield f"| {name} | {seconds:.0f} s | {seconds / first:.2f} |"


if __name__ == "__main__":
    write_table("build", table())
