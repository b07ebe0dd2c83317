"""Recomputes a guarantee from `geodp inspect --strategy` alone, in exact arithmetic and with no code of geodp."""

import math
from fractions import Fraction

import mpmath
import numpy as np
import over_time
from dp_accounting.pld import privacy_loss_distribution


def matrix(factor):
    return np.array(factor["matrix"], dtype=object)


def columns(block):
    """The block's distinct columns, as rows of Python integers. A total changes none of them."""
    product = np.ones((1, 1), dtype=object)
    for factor in block["factors"]:
        if factor["kind"] != "total":
            product = np.kron(product, matrix(factor))
    return product.T


def length(block, vectors):
    """The longest of the vectors in the norm that the block's noise hides; squared, for Gaussian noise."""
    if block["noise"] == "gaussian":
        return max((vectors * vectors).sum(axis=1))
    if block["noise"] == "laplace":
        return max(abs(vectors).sum(axis=1))
    assert block["noise"] == "k-norm"
    cuts = (
        Fraction(max(abs(vectors @ np.array(facet["normal"], dtype=object))), facet["limit"])
        for facet in block["facets"]
    )
    return max([abs(vectors).max(), *map(math.ceil, cuts)])


def sensitivity(block, neighbours):
    vectors = columns(block)
    replacements = [] if neighbours == "add-remove" else [length(block, vectors - other) for other in vectors]
    return max([length(block, vectors), *replacements])


def together(blocks, costs, neighbours):
    """The most that one record costs in any one cell, when each block costs this for each unit of its norm.

    Blocks may peak in different cells. A replacement is bounded as a removal and an addition.
    """
    power = 2 if blocks[0]["noise"] == "gaussian" else 1
    cells = 0
    for block, cost in zip(blocks, costs, strict=True):
        norms = np.array([cost], dtype=object)
        for factor in block["factors"]:
            norms = np.kron(norms, (abs(matrix(factor)) ** power).sum(axis=0))
        cells = cells + norms
    return max(cells) * (1 if neighbours == "add-remove" else 2**power)


def apart(blocks, costs, neighbours):
    """The same, if every block peaked in one cell. It is what geodp charges for a plan with no leading axes."""
    return sum(cost * sensitivity(block, neighbours) for block, cost in zip(blocks, costs, strict=True))


def exact_delta(epsilon, shift_squared):
    """δ for continuous Gaussian noise, when the shift is this many standard deviations, squared."""
    with mpmath.workdps(80):
        shift, epsilon = (
            mpmath.sqrt(mpmath.mpf(shift_squared.numerator) / shift_squared.denominator),
            mpmath.mpf(epsilon),
        )
        return mpmath.ncdf(shift / 2 - epsilon / shift) - mpmath.exp(epsilon) * mpmath.ncdf(
            -shift / 2 - epsilon / shift
        )


def is_pure(plan):
    return all(block["noise"] != "gaussian" for block in plan["blocks"])


def loss(plan, spent=apart):
    """For pure noise, its ε. For Gaussian noise, the square of the largest shift, in standard deviations."""
    claim, blocks = plan["guarantee"], plan["blocks"]
    if "timeline" in plan:
        return stream_loss(plan, spent)
    return spent(blocks, block_costs(plan, claim["contributions"]), claim["neighbours"])


def block_costs(plan, records):
    moves = [(block["gain"] * records, block["scale"]) for block in plan["blocks"]]
    if is_pure(plan):
        return [Fraction(gain, scale) for gain, scale in moves]
    assert all(block["noise"] == "gaussian" for block in plan["blocks"])
    return [Fraction(gain * gain, scale * scale - 16) for gain, scale in moves]


def stream_loss(plan, spent):
    """The same over all the steps. A replacement takes some records away and adds others, at any steps."""
    claim, blocks, timeline, steps = plan["guarantee"], plan["blocks"], plan["timeline"], plan["steps"]
    assert claim["steps"] == steps and (timeline["kind"] == "tree") == is_pure(plan)
    one_record = spent(blocks, block_costs(plan, 1), "add-remove")
    times = over_time.earliest(steps, claim["contributions"], claim["min_gap"] or 0)
    is_replace = claim["neighbours"] == "replace"
    if is_pure(plan):
        return one_record * len(times) * over_time.most_edges_moved(timeline, steps) * (2 if is_replace else 1)
    has_negative = any(matrix(factor).min() < 0 for block in blocks for factor in block["factors"])
    moved = one_record * over_time.squared_shift(over_time.first_column(timeline, steps), times)
    moved *= (4 if has_negative else 2) if is_replace else 1
    rows = sum(
        Fraction(math.prod(factor["rows"] for factor in block["factors"]), block["scale"] ** 2 - 16) for block in blocks
    )
    rounded = rows * steps * over_time.rounding(timeline, steps) ** 2
    return moved + rounded + 2 * root_above(moved * rounded)


def root_above(square):
    return Fraction(math.isqrt(math.ceil(square * 4**100)) + 1, 2**100)


def holds(plan, spent=apart):
    """Whether the blocks keep the guarantee that the plan states."""
    claim = plan["guarantee"]
    if is_pure(plan):
        epsilon = loss(plan, spent)
        return epsilon**2 / 2 <= Fraction(claim["rho"]) if "rho" in claim else epsilon <= Fraction(claim["epsilon"])
    shift_squared = loss(plan, spent)
    if "rho" in claim:
        return shift_squared / 2 <= Fraction(claim["rho"])
    if exact_delta(claim["epsilon"], shift_squared) > claim["delta"]:
        return False
    # The accountant discretises and works in floats, so it is asked only where it is accurate.
    if claim["delta"] >= 1e-9 and 0.01 <= claim["epsilon"] <= 10:
        accountant = privacy_loss_distribution.from_gaussian_mechanism(1 / math.sqrt(shift_squared))
        return accountant.get_delta_for_epsilon(claim["epsilon"]) <= claim["delta"] * 1.001
    return True
