"""No branch or address in the compiled library depends on the entropy, the counts or the allowance.

Valgrind tracks them on the host, and `timing.trace` through each instruction that a board runs.
"""

import re
from functools import cache
from itertools import pairwise

import pytest
from harness import BOARDS, HOST, M0, ROOT
from timing import memcheck, trace
from timing.cases import CASES, LONG_CASES, plans

WORD = 16
MACHINES = [HOST, *BOARDS]
everywhere = pytest.mark.parametrize("machine", MACHINES, ids=lambda machine: machine.name)


def watch(machine, program, files, heeds_declarations=True, until_leak=False):
    if machine is HOST:
        return memcheck.watch(program, files, heeds_declarations)
    return trace.watch(machine, program, files, heeds_declarations, until_leak)


def assert_keeps_secrets(machine, program, case):
    findings = watch(machine, program, plans(case).files(program))
    assert not findings.leaks, "\n".join(sorted(findings.leaks))
    *verdicts, noisy_values = findings.declared
    assert set(verdicts) == {1} and noisy_values == WORD * plans(case).words()
    assert len(verdicts) > plans(case).samples()


@pytest.mark.parametrize("program", ["device", "tally"])
@pytest.mark.parametrize("case", CASES | LONG_CASES)
def test_the_host_keeps_the_secrets(program, case):
    assert_keeps_secrets(HOST, program, case)


@pytest.mark.parametrize("case", CASES)
def test_a_board_keeps_the_secrets_with_a_prepared_plan(board, case):
    assert_keeps_secrets(board, "device", case)


@pytest.mark.parametrize("case", ["marginals", "dense-8-laplace"])
def test_a_board_keeps_the_secrets_with_a_plan_that_it_calibrates(board, case):
    assert_keeps_secrets(board, "tally", case)


@everywhere
def test_the_journal_keeps_the_secrets(machine):
    findings = watch(machine, "journal", plans("yearly").files("journal"))
    assert not findings.leaks, "\n".join(sorted(findings.leaks))
    assert [length for length in findings.declared if length > 1] == [WORD * plans("yearly").words()]


@everywhere
def test_the_counts_are_followed_into_the_journals_checksums(machine):
    """So it is tracking that finds no branch in them, and not a lost mark."""
    files = plans("yearly").files("journal", secrets=("counts",))
    findings = watch(machine, "journal", files, heeds_declarations=False, until_leak=True)
    assert any(re.match("branch in .*(flash|journal)", leak) for leak in findings.leaks), findings.leaks


def test_the_cases_cover_every_form_noise_and_width():
    reports = [plans(case).report for case in CASES]
    blocks = [block for report in reports for block in report["blocks"]]
    # An axis that is summed out has no factor in the plan.
    products = [[factor["kind"] for factor in block["factors"] if factor["kind"] != "total"] for block in blocks]
    assert {form for product in products for form in product} == {"identity", "centring", "dense", "toeplitz", "tree"}
    assert set(map(len, products)) >= {0, 1, 3}
    scales = {(block["noise"], block["scale"] > 2**33) for block in blocks}
    assert scales == {(noise, is_wide) for noise in ("gaussian", "laplace") for is_wide in (False, True)}
    assert {report["guarantee"]["enforced"] for report in reports} == {False, True}
    one, two, four = (plans(case).report["prepared"]["tally_size"] for case in ("dense-1", "dense-2", "dense-4"))
    assert (two - one, four - two) == (4, 8)


@everywhere
@pytest.mark.parametrize("case", ["total", "identity"], ids=["gaussian", "laplace"])
def test_the_exact_samplers_are_rejected(machine, case):
    findings = watch(machine, "tally", plans(case).files("tally", timing_safe=False), until_leak=True)
    assert any(re.match("branch in .*(sampler|exact_noise)", leak) for leak in findings.leaks), findings.leaks


@everywhere
@pytest.mark.parametrize("secret", ["entropy", "counts"])
def test_each_secret_reaches_a_branch_if_nothing_is_declared_public(machine, secret):
    files = plans("total").files("device", secrets=(secret,))
    findings = watch(machine, "device", files, heeds_declarations=False)
    # Packing is the last step, and branches on the noisy values.
    assert any(re.match("branch in .*packed", leak) for leak in findings.leaks), findings.leaks


@everywhere
def test_planted_leaks_are_found_and_nothing_else(machine):
    found = {re.match(r"\w+ in \w+", leak)[0] for leak in watch(machine, "leaks", {}).leaks}
    expected = {f"branch in branches_on_a_{what}" for what in ("rare_value", "carry", "copy")}
    expected |= {"address in loads_by_it", "address in stores_by_it"}
    if machine is not HOST:
        expected.add("branch in __udivsi3" if machine is M0 else "division in divides_it")
    assert found == expected


@cache
def seeds_where_every_try_succeeds():
    """Their public decisions are the same, on every machine."""
    tries = {seed: len(memcheck.watch("device", plans("total").files("device", seed)).declared) for seed in range(6)}
    return [seed for seed in tries if tries[seed] == min(tries.values())]


def test_runs_with_other_secrets_differ_only_in_bits_that_are_tracked(board):
    """An independent check of the tracking: the program counter and each address are among the bits that must agree."""
    seed, other_seed, *_ = seeds_where_every_try_succeeds()
    empty = plans("total").files("device", seed, counts=0)
    full = plans("total").files("device", other_seed, counts=0xFF)
    differences = 0
    with trace.started(board, "device", empty) as run, trace.started(board, "device", full) as other:
        for address, _ in zip(run, other, strict=True):
            if max(run.findings.declared, default=0) > 1:
                break
            for register, place in run.log.places.items():
                if run.log.dump[place] != other.log.dump[place]:
                    differences += 1
                    untracked = (run.log.value(register) ^ other.log.value(register)) & ~run.secret_bits(register)
                    assert not untracked, f"register {register} in {run.image.lines[address]} at {address:#x}"
    assert differences > 10_000 and run.findings.declared[-1] > 1


def test_each_declaration_in_the_source_has_its_reason_above_it():
    reasons = []
    for path in (ROOT / "src").rglob("*.rs"):
        code = path.read_text().partition("#[cfg(test)]\nmod tests")[0]
        # The method of `Bit` only passes its byte on.
        code = code.replace("declare_public(&mut byte);", "") if path.name == "secret.rs" else code
        for above, line in pairwise(code.splitlines()):
            if re.search(r"(?<!fn )declare_public\(", line):
                assert above.lstrip().startswith("// "), f"{path}: {line.strip()}"
                reasons.append(above)
    # A new one needs a place in the threat model too.
    assert len(reasons) == 8
