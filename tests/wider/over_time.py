"""The auditor's part for streams: how far a person moves the noise, from the `timeline` of `geodp inspect` alone."""

import itertools
from fractions import Fraction

# Coefficients are whole numbers of this unit, rounded up.
ONE = 2**128


def earliest(steps, records, gap):
    """The steps, from 0, of records that come as early and as close as they may."""
    return [record * gap for record in range(records) if record * gap < steps]


def first_column(timeline, steps):
    """Of the Toeplitz strategy. It never rises nor goes below zero, which makes the earliest records the worst."""
    unit = timeline["denominator"]
    decays = [buffer["decay"] for buffer in timeline["buffers"]]
    parts = [-(-ONE * buffer["weight"] // unit) for buffer in timeline["buffers"]]
    assert all(0 <= decay <= unit for decay in decays) and all(part >= 0 for part in parts) and sum(parts) <= ONE
    column = [ONE]
    for _ in range(1, steps):
        column.append(sum(parts))
        parts = [part - part * decay // unit for part, decay in zip(parts, decays, strict=True)]
    return column


def squared_shift(column, times):
    """For a record at each of these steps."""
    shifts = [0] * len(column)
    for time in times:
        shifts[time:] = map(sum, zip(shifts[time:], column, strict=False))
    return Fraction(sum(shift * shift for shift in shifts), ONE * ONE)


def rounding(timeline, steps):
    """The most that floors add to one shift: 1 for each product, and what a state has gathered and not yet lost."""
    unit = timeline["denominator"]
    return sum(
        1 + Fraction(buffer["weight"], unit) * min(steps, Fraction(unit, buffer["decay"]) if buffer["decay"] else steps)
        for buffer in timeline["buffers"]
    )


def digits(count, room):
    """Every list of so many signed digits whose sizes sum to at most `room`, in dictionary order."""
    if count == 0:
        yield ()
        return
    for digit in range(-room, room + 1):
        yield from ((digit, *rest) for rest in digits(count - 1, room - abs(digit)))


def places(tree):
    """That of each step, from step 0."""
    for first in itertools.count():
        room = max(0, tree["radius"] - first * tree["tapers"] - (first > tree["last_wide"]))
        yield from ((first, *rest) for rest in digits(tree["levels"] - 1, room) if first or rest >= (0,) * len(rest))


def parent(place):
    level = max(level for level, digit in enumerate(place) if digit)
    return (*place[:level], place[level] - (1 if place[level] > 0 else -1), *place[level + 1 :])


def most_edges_moved(tree, steps):
    """By one record. An edge spans the steps between its two places. One past the last step counts as that step."""
    numbers = {place: step for step, place in enumerate(itertools.islice(places(tree), steps + 1))}
    seen = {next(places(tree))}
    changes = [0] * (steps + 1)
    for place in numbers:
        while place not in seen:
            seen.add(place)
            start, end = sorted(numbers.get(end, steps) for end in (place, parent(place)))
            changes[start] += 1
            changes[end] -= 1
            place = parent(place)
    return max(itertools.accumulate(changes))
