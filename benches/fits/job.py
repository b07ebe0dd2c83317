"""What marginal_fit.py and a peer's process hand each other, as files in one folder."""

import itertools
import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Self


class Message:
    def save(self: Any, folder: Path) -> None:
        (folder / f"{type(self).__name__}.json").write_text(json.dumps(asdict(self)))

    @classmethod
    def load(cls, folder: Path) -> Self:
        return cls(**json.loads((folder / f"{cls.__name__}.json").read_text()))


@dataclass
class Job(Message):
    sizes: dict[str, int]
    # Either epsilon and delta, or rho.
    budget: dict[str, float]
    records: str
    # geodp's unbiased tables, flat and in the order of `pairs`, and the standard error of a cell in each.
    tables: list[list[float]]
    std_errors: list[float]
    megabytes: int
    method: str = ""
    settings: dict[str, Any] = field(default_factory=dict)

    @property
    def pairs(self) -> list[tuple[str, str]]:
        return list(itertools.combinations(self.sizes, 2))


@dataclass
class Fit(Message):
    """Every table's cells, end to end, and the CPU time they took. Without them, the note says why."""

    answers: list[float] = field(default_factory=list)
    seconds: float = 0.0
    note: str = ""
