"""A budget is spent once, only on what can be delivered, and what it bought is never lost."""

import copy
import gc
import pickle
import signal
import warnings
from concurrent.futures import ThreadPoolExecutor

import geodp
import pandas as pd
import pytest

EXACT = {"rho": 1e9}


@pytest.fixture
def plan():
    return geodp.plan("prefix:3", rho=1)


@pytest.fixture
def tally(plan):
    return geodp.tally(plan, counts=[1, 2, 3])


def released(plan, tally):
    return geodp.release(plan, tally=tally, **EXACT).answer.round().tolist()


@pytest.mark.parametrize(
    "options",
    [
        {"projection": "split"},
        {"histogram": True},
        {"quantiles": [2]},
        {"mean": "x"},
        {"plot": "no such folder/plot.svg"},
        {"output": "no such folder/answers.csv"},
        {"contributions": 2},
        {"id_column": "id"},
        {"method": "laplace"},
        {"domain": {"x": 3}},
    ],
    ids=str,
)
def test_what_is_refused_leaves_the_tally_unspent(plan, tally, options):
    with pytest.raises(geodp.InputError):
        geodp.release(plan, tally=tally, rho=1, **options)
    assert released(plan, tally) == [1, 3, 6]


def test_a_histogram_too_large_to_fit_is_refused_first():
    plan = geodp.plan("marginals:1", domain={f"c{number}": 2 for number in range(21)}, rho=1)
    tally = geodp.tally(plan, records=pd.DataFrame({f"c{number}": [0] for number in range(21)}))
    with pytest.raises(geodp.TooLargeError, match="histogram"):
        geodp.release(plan, tally=tally, projection="nearest", histogram=True, rho=1)
    assert released(plan, tally) == [1, 0] * 21


def test_nothing_is_measured_for_a_plan_that_no_estimate_can_use():
    with pytest.raises(geodp.TooLargeError):
        geodp.measure(geodp.plan("ranges:12000", rho=1), counts=[0] * 12000, rho=1)


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda tally: pickle.loads(pickle.dumps(tally))])
def test_dropping_a_copy_leaves_the_original(plan, tally, duplicate):
    assert bytes(duplicate(tally)) == bytes(tally)
    gc.collect()
    assert released(plan, tally) == [1, 3, 6]


def test_a_shallow_copy_is_consumed_with_its_original_and_a_deep_one_is_not(plan, tally):
    shallow = copy.copy(tally)
    deep = copy.deepcopy(tally)
    geodp.measure(tally=tally, rho=1)
    for again in (lambda: geodp.measure(shallow, rho=1), lambda: released(plan, shallow), lambda: copy.deepcopy(tally)):
        with pytest.raises(geodp.InputError, match="already measured"):
            again()
    assert released(plan, deep) == [1, 3, 6]


def test_tallies_in_a_list_are_not_consumed(plan, tally):
    assert released(plan, [tally]) == released(plan, tally) == [1, 3, 6]


def test_threads_share_a_plan_and_a_tally_and_only_one_measures_it(plan, tally):
    def measured(_):
        try:
            return [geodp.measure(tally, **EXACT)]
        except geodp.InputError:
            return []

    with ThreadPoolExecutor(8) as threads:
        list(threads.map(lambda _: tally.merge([geodp.tally(plan, counts=[1, 0, 0])], disjoint_people=True), range(99)))
        (measurement,) = sum(threads.map(measured, range(16)), [])
    assert geodp.estimate(plan, measurement).answer.round().tolist() == [100, 102, 105]


def test_a_full_disk_loses_neither_the_answers_nor_the_measurement(plan):
    options = {"counts": [1, 2, 3], "output": "/dev/full", **EXACT}
    with pytest.warns(UserWarning, match="/dev/full"):
        assert geodp.release(plan, **options).answer.round().tolist() == [1, 3, 6]
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="/dev/full") as raised:
        geodp.measure(plan, **options)
    assert geodp.estimate(plan, raised.value.result).answer.round().tolist() == [1, 3, 6]


def interrupt_at(monkeypatch, stage):
    """Ctrl-C arrives just as the library starts this stage."""
    from geodp import _c, _interrupts

    def progress(context, name, fraction):
        if _c.from_c(name) == stage:
            signal.raise_signal(signal.SIGINT)
        return _interrupts._cancel_if_noted(context, name, fraction)

    callback = _c.ffi.callback("geodp_host_progress_fn", progress)
    monkeypatch.setattr(_interrupts, "progress_callback", lambda: callback)


@pytest.mark.parametrize("stage", ["planning", "reading records", "drawing noise"])
def test_ctrl_c_before_the_noise_releases_nothing(default_interrupt, monkeypatch, stage):
    options = {"records": pd.DataFrame({"x": [0]}), "domain": {"x": 64}, **EXACT}
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt) as raised:
        interrupt_at(patch, stage)
        geodp.release("prefix:x", **options)
    assert "cancel" in str(raised.value.__context__) and not hasattr(raised.value, "result")
    assert round(geodp.release("prefix:x", **options).answer[0]) == 1


def test_ctrl_c_during_a_fit_keeps_the_unbiased_answers(default_interrupt, monkeypatch, plan, tally):
    interrupt_at(monkeypatch, "estimating")
    with pytest.raises(KeyboardInterrupt) as raised:
        geodp.release(plan, tally=tally, projection="nearest", **EXACT)
    assert raised.value.result.answer.round().tolist() == [1, 3, 6] and not raised.value.result.attrs["biased"]


def test_ctrl_c_during_a_whole_fit_keeps_its_records(default_interrupt, monkeypatch, plan, tally):
    interrupt_at(monkeypatch, "fitting the answers")
    with pytest.raises(KeyboardInterrupt) as raised:
        geodp.release(plan, tally=tally, projection="whole", synthetic=True, **EXACT)
    answers = raised.value.result
    assert answers.attrs["cancelled"] and answers.answer[2] == len(answers.attrs["synthetic"].frame) == 6
