"""Seeded records that are hard to read, with the counts that they should give."""

import dataclasses
import datetime as dt
import random
import zoneinfo

import numpy as np

DOMAIN = {
    "age": 4,
    "score": {"min": 0, "max": 1, "bins": 10, "missing": True},
    "home town": ["north", "South East", 'the "old" mill, east', "Zoë"],
    "smoker": 2,
    # The clocks go forward on the second of these days.
    "seen": {"from": "2026-03-07", "to": "2026-03-09", "every": "day", "zone": "America/New_York", "missing": ["?"]},
    "fare": {"labels": ["low", "high"], "aliases": {"lo.": "low", "2": "high"}, "other": True, "missing": "common"},
}
WORKLOAD = ",".join(f"identity:{name}" for name in DOMAIN)
SHAPE = (4, 11, 4, 2, 4, 4)
LIMIT = 2
NAMES = ["note", "ID", "Age", "score", "Home Town", "smoker", "seen", "fare"]
FARES = [["low", "LO."], ["High", "2", "2.0"], ["mid", "low,high", "3", "fare"], [None, "NA", "null", "#N/A", "\\N"]]
ZONE = zoneinfo.ZoneInfo(DOMAIN["seen"]["zone"])
NOTES = ["plain", 'a "quoted" word', "two\nlines", "1,2\r\n3,4", "back\\", '\\"', "'", "x\n7,1,0.5,north,1\n"]


@dataclasses.dataclass(frozen=True)
class Kinds:
    """The type of each column, in the order of `NAMES`: text, int, double, float, bool, date, local or instant."""

    note: str = "text"
    id: str = "text"
    age: str = "text"
    score: str = "text"
    town: str = "text"
    smoker: str = "text"
    seen: str = "text"
    fare: str = "text"


KINDS = [
    Kinds(),
    Kinds(id="int", age="int", score="float", smoker="bool", seen="instant"),
    Kinds(id="double", age="double", score="double", smoker="int", seen="local"),
    Kinds(age="float", score="float", smoker="bool", seen="date"),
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
        if self.on_invalid != "clamp":
            faults[6] = [self._time(-1), self._time(3)]
        if self.kinds.seen == "text":
            faults[6] = [*faults.get(6, []), "yesterday", "2026-02-30", "03/08/2026"]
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

    def _time(self, day):
        """At either end of that day, or within it."""
        clock = self.random.choice([dt.time(0), dt.time(3, 30), dt.time(23, 59, 59, 999_000)])
        local = dt.datetime.combine(dt.date(2026, 3, 7 + day), clock)
        zoned = local.replace(tzinfo=ZONE)
        typed = {"date": local.date(), "local": local, "instant": zoned.astimezone(dt.UTC)}
        texts = [*map(str, typed.values()), zoned.isoformat(), typed["instant"].isoformat().replace("+00:00", "Z")]
        return typed.get(self.kinds.seen) or self._padded(self.random.choice(texts))

    def _id(self, person):
        if self.kinds.id == "text" and person % 3 == 0:
            return self._padded(["ann {}", 'o"{}', "é,{}", "a\n{}"][person % 4].format(person))
        # Long ids that are next to each other, and that floats would run together.
        if self.kinds.id != "double" and person % 3 == 1:
            return self._padded(str(2**60 + person)) if self.kinds.id == "text" else 2**60 + person
        return self._number(self.kinds.id, person - 50)

    def _row(self, person, cell):
        age, score, town, smoker, seen, fare = cell
        clamps = self.on_invalid == "clamp"
        ages = [age] + {0: [-3], 3: [99]}.get(age, []) * clamps
        scores = [score / 10, (score + 0.5) / 10] + {0: [-0.0] + [-1.5] * clamps, 9: [1.0] + [7.5] * clamps}.get(
            score, []
        )
        days = [seen] + {0: [-4], 2: [9]}.get(seen, []) * clamps
        unseen = [None] + ["?"] * (self.kinds.seen == "text")
        case = self.random.choice([str, str.upper, str.lower])
        truths = {"text": [str(smoker), str(bool(smoker)), str(bool(smoker)).upper()], "int": [smoker]}
        return [
            self.random.choice(NOTES),
            self._id(person),
            self._number(self.kinds.age, self.random.choice(ages)),
            None if score == 10 else self._number(self.kinds.score, self.random.choice(scores)),
            self._padded(case(DOMAIN["home town"][town])),
            self.random.choice(truths.get(self.kinds.smoker, [bool(smoker)])),
            self.random.choice(unseen) if seen == 3 else self._time(self.random.choice(days)),
            self.random.choice(FARES[fare]),
        ]
