"""One release from a plan that the device checks for itself: its bytes, its cost, and what it leaves in RAM."""

import itertools
import json
import math
import random
import struct
from functools import cache

import pytest
from harness import BOARDS, BUILD, ENTROPY, HOST, KIB, geodp
from residue import generator_pieces, secrets_in

GAUSSIAN, PURE = (1.0, 1e-6), (1.0, 0.0)

# Workload, axis sizes, method and budget. Axes with names are x, y, z and w.
CASES = {
    "prefix-8": ("prefix:8", [8], "gaussian", GAUSSIAN),
    "prefix-64": ("prefix:64", [64], "gaussian", GAUSSIAN),
    "prefix-160": ("prefix:160", [160], "gaussian", GAUSSIAN),
    "product": ("prefix:6,ranges:5", [6, 5], "gaussian", GAUSSIAN),
    "marginals": ("marginals:2:2x3x4", [2, 3, 4], "gaussian", GAUSSIAN),
    "leading": (
        "identity:x,identity:y --also prefix:y,prefix:z --also prefix:z,identity:w",
        [6, 3, 3, 5],
        "gaussian",
        GAUSSIAN,
    ),
    "laplace": ("prefix:64", [64], "laplace", PURE),
    "k-norm": ("prefix:4", [4], "k-norm", PURE),
}

# The first cell gets this twice, so that the sum is in no buffer but the library's.
MARKED = 0xC3A5_96E1


@cache
def plan(case):
    workload, sizes, method, (epsilon, delta) = CASES[case]
    folder = BUILD / case
    folder.mkdir(exist_ok=True)
    budget = ["--epsilon", epsilon, *(["--delta", delta] if delta else [])]
    header = ["--emit-c", folder / "case.h", "--name", "case", "--stripped"]
    domain = []
    if "--also" in workload:
        (folder / "domain.json").write_text(json.dumps(dict(zip("xyzw", sizes, strict=False))))
        domain = ["--domain", folder / "domain.json"]
    geodp("plan", *workload.split(), *domain, *budget, "--method", method, "-o", folder / "plan", *header)
    return folder / "plan"


def records(case):
    cells = list(itertools.product(*map(range, CASES[case][1])))
    counts = random.Random(2).choices(range(1, 1000), k=len(cells))
    return [(cells[0], MARKED), (cells[0], MARKED), *zip(cells[1:], counts, strict=False)]


@cache
def release(board, case, entropy=ENTROPY):
    plan(case)
    packed = b"".join(struct.pack(f"<{len(bins) + 1}I", *bins, count) for bins, count in records(case))
    return board.boot(f"release-{case}", entropy=entropy, records=packed, budget=struct.pack("<2d", *CASES[case][3]))


def stack(run):
    return max(run.number(f"{step}_stack") for step in ("open", "event", "measure"))


@pytest.mark.parametrize("case", CASES)
def test_the_measurement_is_the_hosts_byte_for_byte(board, case):
    assert release(board, case).all("measurement") == release(HOST, case).all("measurement") != []
    assert stack(release(board, case)) <= 4 * KIB


def test_one_case_has_leading_axes():
    order = geodp("inspect", plan("leading"), "--rho", 0.5, "--strategy")["axis_order"]
    assert order != sorted(order)


def test_other_random_bytes_give_another_measurement():
    assert release(HOST, "prefix-8").all("measurement") != release(HOST, "prefix-8", ENTROPY[::-1]).all("measurement")


@pytest.mark.parametrize("case", ["prefix-64", "laplace", "k-norm"])
def test_the_host_estimates_the_true_answers_from_it(case):
    estimate = geodp("estimate", plan(case), release(BOARDS[0], case).save("measurement"))
    # One more event is the program's own, in the first cell.
    truth = list(itertools.accumulate((count for _, count in records(case)), initial=1))[2:]
    errors = [(a - t) / s for a, t, s in zip(estimate["answers"], truth, estimate["std_errors"], strict=True)]
    assert 0.01 < max(map(math.fabs, errors)) < 6


def test_measuring_fits_its_limits(board, figure):
    run = release(board, "prefix-64")
    flash = board.sections("release-prefix-64")[".geodp"]
    figure("Checked plan: stack to open, tally and measure", stack(run), 4 * KIB)
    figure("Checked plan: instructions to open it", run.number("open_instructions"))
    figure("Checked plan: instructions for an event", run.number("event_instructions"))
    figure("Checked plan: instructions to measure, Gaussian", run.number("measure_instructions"))
    figure("Checked plan: flash to open, tally and measure", flash, board.measuring_limit * KIB)


def test_pure_noise_is_measured_too(board, figure):
    figure("Checked plan: instructions to measure, Laplace", release(board, "laplace").number("measure_instructions"))
    figure(
        "Checked plan: instructions to measure, K-norm on `prefix:4`",
        release(board, "k-norm").number("measure_instructions"),
    )


def test_stack_does_not_grow_with_the_workload(board):
    for step in ("open", "event", "measure"):
        small, large = (release(board, case).number(f"{step}_stack") for case in ("prefix-8", "prefix-160"))
        assert large <= small + 64, step


@pytest.mark.parametrize("case", CASES)
def test_measuring_leaves_no_secret_in_ram(board, case):
    folder = release(board, case).folder
    pieces = generator_pieces() | {struct.pack("<Q", 2 * MARKED + 1): "count"}
    assert secrets_in((folder / "after.ram").read_bytes(), pieces) == {}
    if case not in ("marginals", "leading"):
        assert "count" in secrets_in((folder / "before.ram").read_bytes(), pieces)


def test_bad_plans_and_generators_give_a_status(board):
    plan("prefix-8")
    assert board.boot("faults").number("flipped_bits") > 1000
