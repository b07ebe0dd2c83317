"""A stream's step keeps its secrets: no branch or address depends on them, and none is left in RAM."""

import re
import struct

import pytest
from harness import ENTROPY
from residue import generator_pieces, pieces_of, secrets_in
from streams import CDF, COUNT, HISTOGRAM, PRODUCT, STREAMS, Stream
from test_residue import ALLOWANCE, WORD, bytes_past_the_wipe, dumps
from test_timing import everywhere, watch
from timing.cases import EVENTS

# Small, since every instruction is traced. They have both noises, a window, limits with and without a gap, a product.
TRACED = [
    Stream("traced-window", "total:x", "--steps 4 --window 2 --method gaussian", (2,), 1e-6, 2, 1, one_person=True),
    Stream("traced-tree", "identity:x", "--steps 30", (2,), 0, 3, one_person=True),
    Stream("traced-product", "prefix:x,identity:y", "--steps 3 --method gaussian", (2, 2)),
]


def files(case, secrets=("entropy", "counts")):
    """The files of timing/inputs.h."""
    case.plan()
    listed = (case.folder / "case.h").read_text().rpartition("{")[2]
    plan = bytes.fromhex("".join(re.findall("0x(..)", listed)))
    events = [reading for event in EVENTS for reading in event]
    choices = [0, 1, "entropy" in secrets, "counts" in secrets, len(plan), len(case.sizes)]
    return {"plan": plan, "settings": struct.pack(f"<d6I{len(events)}I4x", 1.0, *choices, *events), "entropy": ENTROPY}


@everywhere
@pytest.mark.parametrize("case", TRACED, ids=lambda case: case.name)
def test_steps_through_a_journal_keep_the_secrets(machine, case):
    findings = watch(machine, "stream", files(case))
    assert not findings.leaks, "\n".join(sorted(findings.leaks))
    # Only verdicts, the total that is shown, and the last output.
    words = case.plan()["prepared"]["output_size"] // WORD - 9
    shown = [WORD] * (case is not TRACED[-1])
    assert [length for length in findings.declared if length > 1] == [*shown, WORD * words]


@everywhere
@pytest.mark.parametrize("secret", ["entropy", "counts"])
def test_each_secret_is_followed_into_the_stored_state(machine, secret):
    """So it is tracking that finds no branch, and not a lost mark."""
    findings = watch(machine, "stream", files(TRACED[0], (secret,)), heeds_declarations=False)
    assert any(re.match("branch in .*(flash|journal)", leak) for leak in findings.leaks), findings.leaks


def left_by(folder, call):
    """Outside the state itself."""
    ram, state = (folder / call).read_bytes(), (folder / ("stepped" if call == "step" else "saved")).read_bytes()
    assert ram.count(state) == 1
    return secrets_in(ram.replace(state, b""), generator_pieces(for_step=True) | pieces_of("state", state[ALLOWANCE:]))


@pytest.mark.parametrize("case", STREAMS, ids=lambda case: case.name)
def test_no_secret_is_left(board, case):
    folder = dumps(board, case, True)
    assert left_by(folder, "step") == left_by(folder, "save") == left_by(folder, "resume") == {}


def test_without_the_wipe_they_are_found(board):
    folder = dumps(board, COUNT, False)
    assert left_by(folder, "step") and left_by(folder, "save")


@pytest.mark.parametrize("case", [COUNT, HISTOGRAM, CDF, PRODUCT], ids=lambda case: case.name)
def test_the_work_goes_no_deeper_than_the_wipe(board, case):
    past = {call: bytes_past_the_wipe(board, case, call) for call in ("step", "save", "resume")}
    assert max(past.values()) <= 0, past
