"""What a prepared plan's calls leave in RAM."""

import struct
from functools import cache

import pytest
from harness import KIB, RV32
from prepared import CASES, GAUSSIAN, YEARLY
from residue import generator_pieces, pieces_of, secrets_in

PAINT = struct.pack("<I", 0x5AA5C33C)
RISCV_RETURN = struct.pack("<H", 0x8082)
THUMB_RETURN = struct.pack("<H", 0x4770)
STACK = 2 * KIB
WORD = 16
CHECKSUM = 32
# Where a saved tally's secret part starts.
ALLOWANCE = 28

every_case = pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)


def without_wipe(board, case):
    """A copy of the program, in which the functions that zero the stack return at once."""
    case.plan()
    path = board.build(case.program)
    image = bytearray(path.read_bytes())
    section = next(row[row.index(".geodp") :] for row in board.tool("readelf", "-SW", path) if ".geodp" in row)
    for address in (int(row[0], 16) & ~1 for row in board.tool("nm", path) if "zeroize_stack" in row[-1]):
        offset = address - int(section[2], 16) + int(section[3], 16)
        image[offset : offset + 2] = RISCV_RETURN if board == RV32 else THUMB_RETURN
    board.image(f"unwiped-{case.name}").write_bytes(image)
    return f"unwiped-{case.name}"


@cache
def dumps(board, case, wiped, **files):
    """The folder with a copy of RAM after each step."""
    return case.run(board, [case.records()], "" if wiped else without_wipe(board, case), dump=b"1", **files).folder


@cache
def noise_pieces(case):
    """With no events the host's values are the noise itself. Where events change them, it is secret."""

    def words(records):
        measurement = case.measure_whole(records).save("measurement").read_bytes()[:-CHECKSUM]
        ends = range(len(measurement), WORD, -WORD)
        return [int.from_bytes(measurement[end - WORD : end], "little", signed=True) for end in ends]

    noise = [alone for alone, noisy in zip(words([]), words(case.records()), strict=True) if alone != noisy]
    assert len(noise) > 10
    pieces = {}
    for value in noise:
        for signed in (value, -value):
            pieces |= pieces_of("noise", signed.to_bytes(WORD, "little", signed=True)[:8])
    return pieces


def count_pieces(folder):
    """Of the saved counts and their hash."""
    return pieces_of("counts", (folder / "tally").read_bytes()[ALLOWANCE:])


def left_by_measuring(folder, case):
    return secrets_in((folder / "measure").read_bytes(), generator_pieces() | noise_pieces(case) | count_pieces(folder))


def left_by_hashing(folder, step):
    """Outside the tally itself."""
    ram, tally = (folder / step).read_bytes(), (folder / "tally").read_bytes()
    assert ram.count(tally) == 1
    return secrets_in(ram.replace(tally, b""), count_pieces(folder))


@every_case
def test_no_secret_is_left(board, case):
    folder = dumps(board, case, True)
    assert left_by_hashing(folder, "save") == left_by_hashing(folder, "resume") == left_by_measuring(folder, case) == {}


def test_without_the_wipe_counts_are_found(board):
    folder = dumps(board, GAUSSIAN, False)
    assert left_by_hashing(folder, "save") and left_by_hashing(folder, "resume")


def test_a_seed_that_is_left_below_the_wipe_is_found(board):
    assert "seed" in left_by_measuring(dumps(board, GAUSSIAN, True, deep=b"1"), GAUSSIAN)


def test_noise_is_found_where_no_count_hides_it(board):
    assert "noise" in left_by_measuring(GAUSSIAN.run(board, [[]], dump=b"1").folder, GAUSSIAN)


def bytes_past_the_wipe(board, case, step, **files):
    """How far below the wipe's zeros the same call writes when there is no wipe."""
    wiped, unwiped = ((dumps(board, case, wipes, **files) / step).read_bytes() for wipes in (True, False))
    # Packing comes after the wipe, and overwrites the top of its zeros. Storing the frame overwrites more.
    zeros = bytes(32 if step == "spend" else 256)
    wiped_from = next(i for i in range(0, STACK, 4) if wiped.startswith(zeros, i))
    worked_from = next(i for i in range(0, STACK, 4) if not unwiped.startswith(PAINT, i))
    assert worked_from > 0
    return wiped_from - worked_from


@every_case
def test_the_work_goes_no_deeper_than_the_wipe(board, case):
    past = {step: bytes_past_the_wipe(board, case, step) for step in ("save", "resume", "measure")}
    deepest = max(past.values())
    assert deepest <= 0, past


def test_a_generator_with_a_deep_stack_does(board):
    assert bytes_past_the_wipe(board, GAUSSIAN, "measure", deep=b"1") > 0


def test_the_journal_leaves_no_secret(board):
    folder = dumps(board, YEARLY, True)
    assert left_by_hashing(folder, "store") == left_by_hashing(folder, "read") == {}
    for step in ("open", "spend", "clear"):
        assert secrets_in((folder / step).read_bytes(), generator_pieces() | count_pieces(folder)) == {}, step


def test_without_the_wipe_the_journal_leaves_counts(board):
    assert left_by_hashing(dumps(board, YEARLY, False), "read")


def test_the_journal_goes_no_deeper_than_its_wipe(board):
    steps = ("create", "store", "open", "read", "spend", "clear")
    past = {step: bytes_past_the_wipe(board, YEARLY, step) for step in steps}
    assert max(past.values()) <= 0, past
