"""Seeded records that are hard to read, with the counts that they should give."""

import dataclasses
import random

import numpy as np

DOMAIN = {
    "age": 4,
    "score": {"min": 0, "max": 1, "bins": 10, "missing": True},
    "home town": ["north", "South East", 'the "old" mill, east', "Zoë"],
    "smoker": 2,
}
WORKLOAD = "identity:age,identity:score,identity:home town,identity:smoker"
SHAPE = (4, 11, 4, 2)
LIMIT = 2
NAMES = ["note", "ID", "Age", "score", "Home Town", "smoker"]
NOTES = ["plain", 'a "quoted" word', "two\nlines", "1,2\r\n3,4", "back\\", '\\"', "'", "x\n7,1,0.5,north,1\n"]


@dataclasses.dataclass(frozen=True)
class Kinds:
    """The type of each column, in the order of `NAMES`: text, int, double, float or bool."""

    note: str = "text"
    id: str = "text"
    age: str = "text"
    score: str = "text"
    town: str = "text"
    smoker: str = "text"


KINDS = [
    Kinds(),
    Kinds(id="int", age="int", score="float", smoker="bool"),
    Kinds(id="double", age="double", score="double", smoker="int"),
    Kinds(age="float", score="float", smoker="bool"),
]


class Records:
    """Each person's valid rows are all in one cell, so the limiter's random choice does not show in the counts."""

    def __init__(self, seed, kinds, on_invalid):
        self.random = random.Random(seed)
        self.kinds = kinds
        self.on_invalid = on_invalid
        self.rows = []
        self.counts = np.zeros(SHAPE, int)
        for person in range(120):
            cell = self._cell()
            copies = self.random.randint(1, 4)
            self.rows += [self._row(person, cell) for _ in range(copies)]
            self.counts[cell] += min(copies, LIMIT)
            if on_invalid != "error" and self.random.random() < 0.5:
                self.rows.append(self.invalid_row(person))
        self.random.shuffle(self.rows)

    def add_hostile_person(self):
        """One more id, spelt in every way, with rows all over the grid and among everyone else's."""
        for person in [self.random.randrange(1000, 2000)] * 300:
            is_valid = self.on_invalid == "error" or self.random.random() < 0.8
            row = self._row(person, self._cell()) if is_valid else self.invalid_row(person)
            self.rows.insert(self.random.randint(0, len(self.rows)), row)

    def columns(self):
        return zip(NAMES, dataclasses.astuple(self.kinds), zip(*self.rows, strict=True), strict=True)

    def invalid_row(self, person):
        """No rule for invalid records finds it a cell."""
        row = self._row(person, self._cell())
        faults = {
            1: [None] + ([" ", "\u200b"] if self.kinds.id == "text" else []),
            2: {"text": [None, "two", "1.5", "1 2"], "int": [None]}.get(self.kinds.age, [None, 1.5]),
            4: [None, "nowhere", "north\nnorth", '"north"', "north,"],
            5: [None] + (["maybe"] if self.kinds.smoker == "text" else []),
        }
        column = self.random.choice(list(faults))
        row[column] = self.random.choice(faults[column])
        if column == 2 and self.on_invalid == "skip" and self.random.random() < 0.5:
            row[2] = self._number(self.kinds.age, self.random.choice([-1, 4, 10**6]))
        return row

    def _cell(self):
        return tuple(self.random.randrange(size) for size in SHAPE)

    def _padded(self, text):
        return self.random.choice(["", "", " ", "\u00a0", "\t"]) + text + self.random.choice(["", "", " ", "\u200b"])

    def _number(self, kind, number):
        if kind == "text":
            return self._padded(
                str(number) + self.random.choice(["", ".0", ".00"] if type(number) is int else ["", "0"])
            )
        return number if kind == "int" else float(number)

    def _id(self, person):
        if self.kinds.id == "text" and person % 3 == 0:
            return self._padded(["ann {}", 'o"{}', "é,{}", "a\n{}"][person % 4].format(person))
        # Long ids that are next to each other, and that floats would run together.
        if self.kinds.id != "double" and person % 3 == 1:
            return self._padded(str(2**60 + person)) if self.kinds.id == "text" else 2**60 + person
        return self._number(self.kinds.id, person - 50)

    def _row(self, person, cell):
        age, score, town, smoker = cell
        clamps = self.on_invalid == "clamp"
        ages = [age] + {0: [-3], 3: [99]}.get(age, []) * clamps
        scores = [score / 10, (score + 0.5) / 10] + {0: [-0.0] + [-1.5] * clamps, 9: [1.0] + [7.5] * clamps}.get(
            score, []
        )
        case = self.random.choice([str, str.upper, str.lower])
        truths = {"text": [str(smoker), str(bool(smoker)), str(bool(smoker)).upper()], "int": [smoker]}
        return [
            self.random.choice(NOTES),
            self._id(person),
            self._number(self.kinds.age, self.random.choice(ages)),
            None if score == 10 else self._number(self.kinds.score, self.random.choice(scores)),
            self._padded(case(DOMAIN["home town"][town])),
            self.random.choice(truths.get(self.kinds.smoker, [bool(smoker)])),
        ]
