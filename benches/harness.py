"""Times the built command and C library."""

import ctypes
import json
import os
import re
import subprocess
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

ROOT = Path(__file__).resolve().parents[1]
BUILD = Path(os.environ.get("GEODP_BUILD", ROOT / "target/release"))
# Public data sets and reference values, which are not part of the project.
SHARED = ROOT.parent / "shared"
Floats = NDArray[np.float64]


def best_time(work: Callable[[], object], seconds: float = 1.0) -> float:
    """The least wall time of as many runs as fit, and at least one."""
    times: list[float] = []
    while sum(times) < seconds:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def geodp(*arguments: object) -> dict[str, Any]:
    """The command's JSON output."""
    words = [str(word) for word in [BUILD / "geodp", *arguments, "--json", "--quiet"]]
    done = subprocess.run(words, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(done.stderr)
    result: dict[str, Any] = json.loads(done.stdout)
    return result


@dataclass
class Cost:
    seconds: float
    megabytes: float


def cost(*arguments: object, seconds: float = 1.0) -> Cost:
    """The command's wall time, start-up included, and its peak memory, which GNU time reports."""
    words = [str(word) for word in ["time", "-f", "%M", BUILD / "geodp", *arguments, "--quiet"]]
    peaks: list[int] = []

    def run() -> None:
        done = subprocess.run(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, check=True)
        peaks.append(int(done.stderr.split()[-1]))

    return Cost(best_time(run, seconds), max(peaks) / 1024)


def write_table(name: str, rows: Iterable[str]) -> None:
    """Prints it, and puts it between its marks in docs/benchmarks.md."""
    text = "\n".join(rows)
    print(text)
    page = ROOT / "docs/benchmarks.md"
    between_marks = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    page.write_text(between_marks.sub(lambda _: f"\n{text}\n\n", page.read_text(), count=1))


class Library:
    """Just enough of the C interface to time calls, with every buffer made beforehand."""

    RHO, METHOD, PROJECTION, BACKEND, THREADS = 3, 8, 12, 15, 16

    def __init__(self, **integers: int) -> None:
        self.c = ctypes.CDLL(str(BUILD / "libgeodp.so"))
        self.options, self.plan, self.error = (ctypes.create_string_buffer(4096) for _ in range(3))
        self.memory = [ctypes.create_string_buffer(1 << 28) for _ in range(3)]
        self.c.geodp_options_init(self.options)
        self.call("options_set_real", self.options, self.RHO, ctypes.c_double(0.5))
        for key, value in integers.items():
            self.call("options_set_integer", self.options, getattr(self, key.upper()), value)

    def call(self, name: str, *arguments: Any) -> None:
        """Integers go as 64 bits, and bytes and scratch are followed by their sizes."""
        words: list[Any] = []
        for argument in arguments:
            if isinstance(argument, bytes) or any(argument is memory for memory in self.memory):
                words += [argument, ctypes.c_uint64(len(argument))]
            else:
                words.append(ctypes.c_uint64(argument) if isinstance(argument, int) else argument)
        if getattr(self.c, f"geodp_{name}")(*words, self.error):
            raise RuntimeError(self.error.raw.strip(b"\0"))

    def open(self, plan: Path) -> None:
        self.bytes = plan.read_bytes()
        self.call("plan_open", self.plan, self.bytes)

    @staticmethod
    def answers(lists: Floats, histogram: Floats | None = None) -> Any:
        """A `geodp_answers` for the four rows of `lists`."""
        fitted = (0, 0) if histogram is None else (len(histogram), histogram.ctypes.data)
        return (ctypes.c_uint64 * 7)(lists.shape[1], *(row.ctypes.data for row in lists), *fitted)
