"""Prepared plans, packed measurements and timing-safe noise."""

import json

import geodp
import interfaces
import pytest

EXACT = {"rho": 1e9}
TERMS = {"epsilon": 1, "delta": 1e-6, "contributions": 2, "neighbours": "replace"}


def test_a_plan_is_prepared_as_the_command_prepares_it(command, tmp_path):
    options = {**TERMS, "max_records": 96, "on_invalid": "skip", "name": "meter"}
    words = [*interfaces.words(options), "--prepared", "--one-person", "--emit-c=theirs.h"]
    theirs = json.loads(command("plan", "prefix:8", *words, "--output=plan", "--json"))
    plan = geodp.plan("prefix:8", prepared=True, one_person=True, emit_c=tmp_path / "ours.h", **options)
    assert interfaces.has_fields(plan.attrs, theirs) and bytes(plan) == (tmp_path / "plan").read_bytes()
    assert (tmp_path / "ours.h").read_text() == (tmp_path / "theirs.h").read_text()

    command("inspect", "plan", "--rho=1", "--prepared", "--output=prepared")
    assert plan.prepare(rho=1) == (tmp_path / "prepared").read_bytes() != plan.prepare(rho=2)
    with pytest.raises(geodp.InputError, match="prepared plan"):
        geodp.Plan(plan.prepare(rho=1))
    with pytest.raises(geodp.BudgetError, match="no default"):
        plan.prepare()


def test_preparing_bins_by_a_domain_that_the_plan_lacks():
    plan = geodp.plan("prefix:4", rho=1)
    with pytest.warns(UserWarning, match="none falls in 2 of the 4 bins"):
        assert plan.prepare(rho=1, domain={"volts": {"min": 0, "max": 1, "bins": 4}}) != plan.prepare(rho=1)


def test_packed_measurements_add_to_whole_ones():
    plan = geodp.plan("prefix:2", **EXACT)
    frame, whole = (geodp.measure(plan, counts=[3, 4], packed=packed, **EXACT) for packed in (True, False))
    answers = geodp.estimate(plan, frame, whole, **EXACT)
    assert len(frame) < 51 < len(whole) and answers.answer.round().tolist() == [6, 14] and answers.attrs["packed"] == 1


def test_a_frame_needs_its_own_terms():
    plan = geodp.plan("prefix:2", **TERMS)
    frame = geodp.measure(plan, counts=[3, 4], packed=True, **TERMS)
    assert geodp.estimate(plan, bytearray(frame), **TERMS).attrs["guarantee"]["contributions"] == 2
    with pytest.raises(geodp.BudgetError, match="^measurement 0: .* epsilon, delta or rho"):
        geodp.estimate(plan, frame)
    with pytest.raises(geodp.FormatError, match="epsilon=1 delta=1e-6 neighbours='replace'"):
        geodp.estimate(plan, frame, **TERMS | {"contributions": None})
    with pytest.raises(geodp.FormatError, match="^measurement 1: .*damaged"):
        geodp.estimate(plan, frame, frame[:-1], **TERMS)


def test_timing_safe_noise_states_its_distance():
    forecast = geodp.plan("prefix:2", timing_safe=True, **TERMS).attrs["guarantee"]
    assert geodp.release("prefix:2", counts=[3, 4], timing_safe=True, **TERMS).attrs["guarantee"] == forecast
    assert 0 < forecast["distance"] < 1e-29 and forecast["delta_covers_distance"]


@pytest.mark.parametrize("spend", [geodp.release, geodp.measure])
def test_timing_safe_noise_is_refused_before_the_data_is_read(spend):
    with pytest.raises(geodp.BudgetError, match="delta"):
        spend(geodp.plan("prefix:2", rho=1), counts="absent.csv", epsilon=1, delta=1e-40, timing_safe=True)


def test_a_refusal_of_timing_safe_noise_leaves_the_tally_unspent():
    queries = [[1, 1, -1, 0], [1, -1, 1, 1], [1, 0, 1, -1]]
    tally = geodp.tally(geodp.plan(queries, method="k-norm", epsilon=1), counts=[1, 2, 3, 4])
    with pytest.raises(geodp.Error, match="timing-safe"):
        geodp.measure(tally, timing_safe=True, epsilon=1)
    assert geodp.measure(tally, epsilon=1)
