"""Builds programs for a board, boots them, and calls the command line."""

import json
import os
import random
import subprocess
import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

TESTS = Path(__file__).resolve().parent
ROOT = TESTS.parents[2]
TARGET_DIR = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target")).resolve()
BUILD = TARGET_DIR / "firmware-tests"
GEODP = Path(os.environ.get("GEODP_BUILD", TARGET_DIR / "release")).resolve() / "geodp"

ENTROPY = random.Random(1).randbytes(256)
KIB = 1024
FLASH = (".vectors", ".geodp", ".text", ".data")
RAM = (".stack", ".data", ".bss")

# Words of the file `events`. Unless a test says otherwise, a period is followed by turns enough for any frame.
PROVISION = b"provision "
TICK = b"tick "
END = b"end "
TURN = b"send "
END_OF_PERIOD = END + 8 * TURN


def events_of(readings: Iterable[int]) -> bytes:
    return b"".join(b"%d " % reading for reading in readings)


def geodp(*arguments: object) -> Any:
    """The JSON that a command prints."""
    command = [str(GEODP), *map(str, arguments), "--json", "--quiet"]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)


def assert_near(estimate: dict[str, list[float]], truth: Iterable[float], bound: float = 6.5) -> None:
    """The default bound is for Gaussian noise, which passes it by chance less than once in a million runs."""
    errors = [(a - t) / s for a, t, s in zip(estimate["answers"], truth, estimate["std_errors"], strict=True)]
    assert 0.01 < max(map(abs, errors)) < bound


@dataclass(frozen=True)
class Run:
    """What a program printed, and the folder that it ran in."""

    serial: str
    folder: Path

    def all(self, label: str) -> list[str]:
        """The last word of each line that starts with this one."""
        return [line.split()[-1] for line in self.serial.splitlines() if line.startswith(f"{label} ")]

    def number(self, label: str) -> int:
        return int(self.all(label)[0])

    def numbers(self, label: str) -> list[int]:
        return [int(word) for word in self.all(label)]

    def save(self, label: str) -> Path:
        """The bytes of a line, in a file."""
        path = self.folder / label
        path.write_bytes(bytes.fromhex(self.all(label)[0]))
        return path


@dataclass(frozen=True)
class Board:
    name: str
    core: str
    # KiB of flash. Only the Cortex-M4's are promises; the others catch growth.
    measuring_limit: int = 0
    planning_limit: int = 0

    def make(self, *goals: str) -> subprocess.CompletedProcess[str]:
        settings = [f"BOARD={self.name}", f"BUILD={BUILD}", f"GEODP={GEODP}", f"GEODP_BUILD={GEODP.parent}"]
        command = ["make", "-s", "-f", str(TESTS / "Makefile"), *settings, f"CARGO_TARGET_DIR={TARGET_DIR}", *goals]
        return subprocess.run(command, capture_output=True, text=True, check=False)

    @cache  # noqa: B019 - the boards live as long as the tests
    def setting(self, name: str) -> str:
        """A variable of the Makefile."""
        return self.make(f"--eval=show: ; @echo $({name})", "show").stdout.strip()

    def image(self, program: str) -> Path:
        return BUILD / self.name / program

    def build(self, program: str) -> Path:
        made = self.make(str(self.image(program)))
        assert made.returncode == 0, made.stderr
        return self.image(program)

    def boot(self, program: str, folder: Path | None = None, status: int = 0, **files: bytes) -> Run:
        """Runs a program with these files beside it, in a new folder unless one is given."""
        command = [*self.setting("RUN").split(), str(self.build(program))]
        folder = folder or Path(tempfile.mkdtemp(dir=BUILD))
        for name, contents in files.items():
            (folder / name).write_bytes(contents)
        done = subprocess.run(
            command, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=60, check=False
        )
        assert done.returncode == status, f"status {done.returncode}: {done.stdout[-300:]} {done.stderr}"
        return Run(done.stdout, folder)

    def tool(self, name: str, *arguments: object) -> list[list[str]]:
        """The words on each line from one of the target's binutils."""
        command = [self.setting("CROSS") + name, *map(str, arguments)]
        return [line.split() for line in subprocess.check_output(command, text=True).splitlines() if line.strip()]

    def sections(self, program: str) -> dict[str, int]:
        return {row[0]: int(row[1]) for row in self.tool("size", "-A", self.build(program)) if row[0][0] == "."}

    def size(self, program: str, sections: Iterable[str]) -> int:
        sizes = self.sections(program)
        return sum(sizes.get(name, 0) for name in sections)


HOST = Board("host", "host")
M0 = Board("microbit", "Cortex-M0", 40)
M4 = Board("mps2", "Cortex-M4", 32, 128)
RV32 = Board("virt", "RV32", 48, 160)

# BOARDS=mps2 runs the tests on that board alone.
BOARDS = [board for board in (M0, M4, RV32) if board.name in os.environ.get("BOARDS", board.name)]
