"""What programs written for the first release rely on. These tests pass against that release too."""

import copy
import pickle

import geodp
import numpy as np
import pandas as pd
import pytest

GUARANTEE = {"rho": float, "neighbours": str, "contributions": int, "contributions_enforced": bool, "proven": bool}
SUMMARY = {
    **dict.fromkeys(["queries", "rank", "copies"], int),
    **dict.fromkeys(["cells", "bias_per_record", "total_variance", "max_variance", "objective_value"], float),
    **dict.fromkeys(["method", "objective"], str),
    "variance_is_estimate": bool,
    "lower_bound": float,
    "guarantee": GUARANTEE,
}
FIT = {"converged": bool, "iterations": int, "duality_gap": float, "bound_looks_small": bool}


def types(found, like):
    return {name: types(found[name], kind) for name, kind in like.items()} if isinstance(like, dict) else type(found)


@pytest.fixture(scope="module")
def plan():
    return geodp.plan("ranges:4", rho=1, method="gaussian")


def test_answers_keep_their_attrs():
    domain = {"x": {"min": 0, "max": 4, "bins": 4}, "s": ["a", "b"]}
    options = {"records": pd.DataFrame({"x": [1], "s": ["b"]}), "domain": domain, "method": "gaussian", "rho": 1e9}
    fitted = geodp.release("prefix:x,identity:s", also="sum:x", projection="nearest", histogram=True, **options)
    wanted = SUMMARY | FIT | {"biased": bool, "projection": str, "binning_errors": {"x": float}, "histogram": list}
    assert types(fitted.attrs, wanted) == wanted
    assert np.round(fitted.attrs["histogram"]).tolist() == [[0, 0], [0, 1], [0, 0], [0, 0]]
    assert list(fitted.columns) == ["x", "s", "answer", "std_error", "lower", "upper"]
    assert fitted.s.dtype == pd.Series(["a"]).dtype and fitted.index.equals(pd.RangeIndex(9))
    plain = geodp.release("prefix:x", **options).attrs
    assert (plain["biased"], plain["projection"], plain["binning_errors"]) == (False, "none", {})
    assert not plain.keys() & {*FIT, "histogram"}


def test_a_plan_keeps_to_a_limit_on_its_bytes():
    small = geodp.plan("prefix:256", rho=1, max_plan_bytes=512)
    assert geodp.inspect(small, rho=1)["plan_bytes"] <= 512


def test_inspect_reports_at_the_budget_that_is_given(plan):
    found = geodp.inspect(plan, rho=2, target_error=1, releases=3, contributions=2)
    assert types(found, SUMMARY) == SUMMARY and found["guarantee"]["rho"] == 2
    assert found["total_variance"] == geodp.inspect(plan, rho=2, contributions=2)["total_variance"]
    assert found["budget_after"] == {"rho": 6} and found["budget_for_error"] == pytest.approx({"rho": 3.2883}, rel=1e-3)
    pure = geodp.inspect(geodp.plan("total:1", epsilon=1), epsilon=1, target_error=2**0.5 / 4, releases=3)
    assert pure["budget_after"] == {"epsilon": 3} and pure["budget_for_error"] == pytest.approx(
        {"epsilon": 4}, rel=1e-3
    )


def test_the_other_reports_keep_their_keys_and_arrays(plan):
    errors = ["mean_total_squared_error", "standard_error", "mean_max_error", "coverage", "joint_coverage"]
    wanted = SUMMARY | dict.fromkeys(errors, float) | {"trials": int, "bias": np.ndarray}
    assert types(geodp.simulate(plan, counts=[1] * 4, trials=3, seed=1, rho=1), wanted) == wanted

    wanted = dict.fromkeys(["spectral", "determinant", "volume"], {"value": float, "columns": list})
    wanted |= {"any_mechanism": float, "unbiased": float, "exhaustive": bool}
    assert types(geodp.bounds("prefix:4", rho=1), wanted) == wanted

    wanted = dict.fromkeys(["lower", "upper", "l2_lower", "l2_upper", "colouring_discrepancy", "exact"], float)
    found = geodp.discrepancy("prefix:4", exact=True)
    assert types(found, wanted) == wanted and found["colouring"].dtype == np.int8
    nothing = geodp.discrepancy("prefix:4", columns=[])
    assert (nothing["colouring"].tolist(), nothing["colouring_discrepancy"]) == ([0] * 4, 0)
    assert nothing["upper"] == found["upper"]


def test_plans_and_tallies_keep_their_ways_of_being_saved(plan):
    first_pickle = b"cgeodp._plan\nPlan\n(" + pickle.dumps(bytes(plan), 3)[2:-1] + b"tR."
    for same in (
        copy.copy(plan),
        copy.deepcopy(plan),
        pickle.loads(first_pickle),
        geodp.Plan(saved=bytearray(bytes(plan))),
    ):
        assert bytes(same) == bytes(plan) and repr(same) == "<geodp.Plan: 10 queries, method gaussian>"
    tally = geodp.Tally(plan=plan, saved=bytes(geodp.tally(plan=plan, counts=[1, 0, 0, 0])))
    tally.merge(others=iter([bytes(tally), tally]), disjoint_people=True)
    measurement = geodp.measure(tally=tally, tag=None, rho=1e9, epsilon=None)
    assert type(measurement) is bytes and round(geodp.estimate(plan, measurement, max_records=None).answer[0]) == 4


def test_errors_keep_their_classes(plan):
    other = geodp.plan("total:4", rho=1)
    for call, kind in [
        (lambda: geodp.Plan(bytes(plan)[:-1]), geodp.FormatError),
        (lambda: geodp.Tally(plan, bytes(geodp.tally(other, counts=[1] * 4))), geodp.FormatError),
        (lambda: geodp.estimate(plan, geodp.measure(geodp.tally(other, counts=[1] * 4), rho=1)), geodp.FormatError),
        (lambda: geodp.inspect(plan, epsilon=1), geodp.BudgetError),
        (lambda: geodp.inspect(plan, epsilon=1, rho=1), geodp.BudgetError),
        (lambda: geodp.release(plan, tally=geodp.tally(other, counts=[1] * 4), rho=1), geodp.InputError),
        (lambda: geodp.plan("prefix:2", rho=1, weights=[1]), geodp.InputError),
        (lambda: geodp.tally(plan, counts=[1] * 4, contributions=-1), geodp.InputError),
    ]:
        with pytest.raises(geodp.Error) as raised:
            call()
        assert type(raised.value) is kind and isinstance(raised.value, ValueError)


def test_warnings_keep_the_words_that_filters_match():
    with pytest.warns(UserWarning, match="^the noisy values suggest more records than max_records"):
        geodp.release("prefix:2", counts=[500, 500], projection="nearest", max_records=5, rho=1)
    queries = np.random.default_rng(1).integers(0, 2, (12, 24))
    with pytest.warns(UserWarning, match="^UNPROVEN: "):
        geodp.release(queries, counts=[1] * 24, method="k-norm", allow_unproven=True, epsilon=1)
