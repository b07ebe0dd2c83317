"""Builds the programs of this folder, and says what a run of one showed."""

import subprocess
import tempfile
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

from harness import BUILD, GEODP, TARGET_DIR, Board


@dataclass
class Findings:
    # Each names a kind (branch, address or division), and a place.
    leaks: set[str] = field(default_factory=set)
    # The length of each run of bytes that the library declared public.
    declared: list[int] = field(default_factory=list)


@cache
def build(board: Board, program: str) -> Path:
    image = board.image(f"timing-{program}")
    settings = [f"BOARD={board.name}", f"BUILD={BUILD}", f"GEODP_BUILD={GEODP.parent}"]
    makefile = Path(__file__).with_name("Makefile")
    subprocess.run(["make", "-s", "-f", makefile, *settings, f"CARGO_TARGET_DIR={TARGET_DIR}", image], check=True)
    return image


def folder_with(files: dict[str, bytes]) -> Path:
    folder = Path(tempfile.mkdtemp(dir=BUILD))
    for name, contents in files.items():
        (folder / name).write_bytes(contents)
    return folder
