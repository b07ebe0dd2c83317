"""A prepared plan's frames are the host's, and bad input gives a status."""

import itertools

import pytest
from harness import BOARDS, ENTROPY, HOST, M0, assert_near, geodp
from prepared import BUDGET, CASES, GAUSSIAN, LAPLACE, LARGE, SMALL


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_every_device_sends_the_frame_that_the_host_measures_and_packs(case):
    expected = case.measure_whole(case.records()).all("frame")
    assert len(expected) == 1
    for board in [HOST, *BOARDS]:
        assert case.run(board, [case.records()]).all("frame") == expected, board.core


@pytest.mark.parametrize("board", [b for b in BOARDS if b != M0], ids=lambda board: board.name)
def test_1024_bins_are_measured_where_there_is_the_ram(board):
    assert LARGE.run(board, [LARGE.records()]).all("frame") == LARGE.measure_whole(LARGE.records()).all("frame") != []


def test_the_cases_have_every_kind_of_strategy():
    reports = [geodp("inspect", case.folder / "plan", *BUDGET, "--strategy") for case in CASES if case.plan()]
    blocks = [block for report in reports for block in report["blocks"]]
    assert {factor["kind"] for block in blocks for factor in block["factors"]} >= {"dense", "toeplitz", "tree"}
    assert {block["noise"] for block in blocks} == {"gaussian", "laplace"}
    assert {len(block["factors"]) for block in blocks} >= {1, 2, 3}
    assert any(report["axis_order"] != sorted(report["axis_order"]) for report in reports), "none has leading axes"


def test_other_random_bytes_or_other_counts_give_another_frame():
    def frame(records, entropy):
        return GAUSSIAN.run(HOST, [records], entropy=entropy).all("frame")

    assert frame([], ENTROPY[::-1]) != frame([], ENTROPY) != frame([([100], 5)], ENTROPY)


@pytest.mark.parametrize("case", [GAUSSIAN, LAPLACE], ids=lambda case: case.name)
def test_the_host_estimates_the_true_answers_from_a_frame(case):
    frame = case.run(BOARDS[0], [case.records()]).save("frame")
    truth = itertools.accumulate(count for _, count in sorted(case.counts(case.records()).items()))
    assert_near(geodp("estimate", case.folder / "plan", frame, *BUDGET), truth)


def test_bad_plans_tallies_and_generators_give_a_status(board):
    SMALL.plan()
    assert board.boot("prepared-faults").number("flipped_bits") > 1000
