"""Writes a fleet's shares from the layout in docs/formats.md, and times each server's sum of them.

It rewrites its table in docs/benchmarks.md, and needs only NumPy and the built command.
"""

import hashlib
import os
import subprocess
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from harness import BUILD, geodp, write_table

PERIOD = ("--period", "2026-05-01")
NONCE_START = 30
TAG_BYTES = 16
CHECKSUM_BYTES = 8


def write_shares(model: Path, path: Path, reports: int) -> None:
    """One share alone is uniform, so these have the model's label with a nonce, a tag and a body that are random."""
    share = model.read_bytes()
    body_bytes = len(share) - (NONCE_START + 8 + 1 + TAG_BYTES + CHECKSUM_BYTES)
    with path.open("wb") as file:
        for _ in range(reports):
            fresh = os.urandom(16 + body_bytes)
            checked = share[:NONCE_START] + fresh[:8] + bytes([TAG_BYTES]) + fresh[8:16].hex().encode() + fresh[16:]
            file.write(checked + hashlib.sha256(checked).digest()[:CHECKSUM_BYTES])


@dataclass(order=True)
class Usage:
    seconds: float
    megabytes: float


def usage(*words: object) -> Usage:
    """The least processor time of three runs, the system's included, and that run's peak memory."""

    def run() -> Usage:
        process = subprocess.Popen([str(word) for word in words], stdout=subprocess.DEVNULL)
        _, process.returncode, used = os.wait4(process.pid, 0)
        assert process.returncode == 0
        return Usage(used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)

    return min(run() for _ in range(3))


def summing(server: str, reports: int) -> dict[str, Usage]:
    """A server's first pass, and its second."""
    write_shares(Path(f"model.{server}"), Path(f"fleet.{server}"), reports)
    tally = ("tally", "fleet.plan", "--shares", f"fleet.{server}", *PERIOD, "-o", "fleet.sum")
    passes = {
        option: usage(BUILD / "geodp", *tally, option, "fleet.list", "--quiet") for option in ["--list", "--only"]
    }
    assert geodp("inspect", "fleet.sum")["reports"] == reports
    return passes


def table() -> Iterator[str]:
    Path("day.csv").write_text("1\n" * 64)
    geodp("plan", "prefix:64", "--rho", 0.5, "-o", "fleet.plan")
    geodp("share", "fleet.plan", "--counts", "day.csv", *PERIOD, "-o", "model")
    sums = {server: (summing(server, 100_000), summing(server, 1_000_000)) for server in "ab"}
    hashing = usage("sha256sum", "fleet.a").seconds
    yield "| a million shares | time | ÷ `sha256sum` of server A's | ÷ the time for 100,000 | peak memory |"
    yield "|---|---|---|---|---|"
    for server, (fewer, all_of_them) in sums.items():
        for option, used in all_of_them.items():
            ratios = f"{used.seconds / hashing:.2f} | {used.seconds / fewer[option].seconds:.1f}"
            yield f"| Server {server.upper()}, `{option}` | {used.seconds:.2f} s | {ratios} | {used.megabytes:.0f} MB |"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_table("shares", table())
