"""Every option of the command is a keyword that does the same."""

import json
import os
import re
import typing

import geodp
import interfaces
import numpy as np
import pandas as pd
import pytest

COMMANDS = "release plan inspect tally measure estimate ledger convert simulate bounds discrepancy".split()
COMMANDS += ["stream", "share", "keys"]
EXACT = {"rho": 1e9}
AGES = {"records": pd.DataFrame({"age": [0, 1, 1, 3]}), "domain": {"age": 4}}


@pytest.mark.parametrize("name", COMMANDS)
def test_a_function_takes_exactly_the_options_of_its_command(name, command):
    listed = re.findall(r"^ {2}(?:-\w,| {3}) --([\w-]+)", command(name, "--help").decode(), re.MULTILINE)
    # A function prints nothing, so `json` matters only where it picks the format of a file.
    printing = {"help", "quiet"} if name in ("release", "estimate", "stream") else {"help", "quiet", "json"}
    (keywords,) = typing.get_args(typing.get_type_hints(getattr(geodp, name))["options"])
    assert {option.replace("-", "_") for option in listed} - printing == keywords.__optional_keys__
    with pytest.raises(TypeError, match="unexpected keyword argument 'epsilom'"):
        getattr(geodp, name)(*[] if name in ("convert", "keys") else ["prefix:2"], epsilom=None)


def test_every_command_has_a_function(command):
    listed = re.findall(r"^  ([a-z]+)  ", command("--help").decode(), re.MULTILINE)
    assert set(listed) - {"completions", "help"} == set(COMMANDS)


def test_an_estimate_writes_and_returns_what_the_command_does(people, domain, command, tmp_path):
    plan = geodp.plan("prefix:age", domain=domain, mean="income", output=tmp_path / "plan", rho=1)
    measurement = geodp.measure(plan, records=people, tag="it's May", output=tmp_path / "measurement", rho=1)
    assert (tmp_path / "plan").read_bytes() == bytes(plan) and (tmp_path / "measurement").read_bytes() == measurement
    files = {"output": "answers.csv", "plot": "plot.svg", "histogram": "cells.csv"}
    options = {"projection": "nearest", "max_iterations": 500, "max_records": 5000, "mean": "income"}
    words = [*interfaces.words(options | files), "--quantiles=0.25,0.5", "--tidy", "--simultaneous", "--json"]
    theirs = json.loads(command("estimate", "plan", "measurement", *words))
    (tmp_path / "our files").mkdir()
    paths = {name: tmp_path / "our files" / file for name, file in files.items()}
    ours = geodp.estimate(plan, measurement, quantiles=[0.25, 0.5], tidy=True, simultaneous=True, **options, **paths)
    assert interfaces.has_fields(interfaces.report_of(ours), theirs) and theirs["means"] and theirs["quantiles"]
    for name, file in files.items():
        assert paths[name].read_bytes() == (tmp_path / file).read_bytes()
    assert list(ours.columns) == list(pd.read_csv(paths["output"]).columns) and ours.age_to.dtype == float
    geodp.estimate(plan, measurement, output=tmp_path / "report", json=True)
    assert (tmp_path / "report").read_bytes() == command("estimate", "plan", "measurement", "--json")


def test_a_plan_writes_and_reports_what_the_command_does(command, tmp_path):
    files = {"output": "meter.plan", "emit_c": "meter.h", "plot": "plot.svg"}
    options = {"delta": 1e-6, "target_error": 3, "releases": 2, "name": "gauge", "objective": "worst"}
    theirs = json.loads(command("plan", "prefix:8", *interfaces.words(options | files), "--stripped", "--json"))
    (tmp_path / "ours").mkdir()
    paths = {name: tmp_path / "ours" / file for name, file in files.items()}
    assert interfaces.has_fields(geodp.plan("prefix:8", stripped=True, **options, **paths).attrs, theirs)
    for name, file in files.items():
        assert paths[name].read_bytes() == (tmp_path / file).read_bytes()


def test_a_stripped_plan_measures_for_the_whole_one(tmp_path):
    whole = geodp.plan("prefix:2", stripped=True, output=tmp_path / "plan", **EXACT)
    stripped = geodp.Plan((tmp_path / "plan").read_bytes())
    measurement = geodp.measure(stripped, counts=[1, 2], **EXACT)
    assert "stripped" in repr(stripped) and geodp.estimate(whole, measurement).answer.round().tolist() == [1, 3]


def test_reports_have_the_commands_fields(command, tmp_path):
    (tmp_path / "counts.csv").write_text("5\n6\n7\n")
    (tmp_path / "weights.csv").write_text("1\n2\n3\n")
    weights = {"weights": tmp_path / "weights.csv"}
    for name, options in [
        ("bounds", {"rho": 1, "contributions": 2, "max_records": 9, "neighbours": "replace", **weights}),
        ("discrepancy", {"also": "identity:3"}),
        ("simulate", {"epsilon": 1, "delta": 0, "counts": tmp_path / "counts.csv", "threads": 1, **weights}),
    ]:
        theirs = json.loads(command(name, "prefix:3", *interfaces.words(options), "--json"))
        ours = json.loads(json.dumps(getattr(geodp, name)("prefix:3", **options), default=np.ndarray.tolist))
        assert interfaces.has_fields(ours, theirs), name


def test_files_of_records_take_the_reading_options_and_are_read_once(tmp_path):
    paths = [tmp_path / "it's a.csv", str(tmp_path / "b.csv")]
    for path in paths:
        with open(path, "w", encoding="latin1") as file:
            file.write("a title\n0,5|é\n1,5|é\n")
    reading = {"skip_rows": 1, "header": False, "delimiter": "|", "decimal": "comma", "encoding": "latin1"}
    options = {"domain": {"x": {"edges": [0, 1, 2]}, "y": ["é"]}, **reading, **EXACT}
    assert geodp.release("marginals:2", records=paths, **options).answer.round().tolist() == [2, 2]
    os.link(paths[0], tmp_path / "link.csv")
    with pytest.raises(geodp.InputError, match="given twice"):
        geodp.release("marginals:2", records=[paths[0], tmp_path / "link.csv"], **options)


def test_tallies_come_as_objects_bytes_or_files(tmp_path):
    plan = geodp.plan("total:1", rho=1)
    saved = geodp.tally(plan, counts=[5], output=tmp_path / "tally")
    for disjoint, limit in [(False, 3), (True, 1)]:
        total = geodp.release(plan, tally=[saved, bytes(saved), tmp_path / "tally"], disjoint_people=disjoint, **EXACT)
        assert (round(total.answer[0]), total.attrs["guarantee"]["contributions"]) == (15, limit)
    with pytest.raises(geodp.InputError, match="given twice"):
        geodp.tally(plan, tally=[tmp_path / "tally"] * 2, disjoint_people=True)
    with pytest.raises(geodp.InputError, match="input"):
        geodp.measure(plan, tally=tmp_path / "tally", output=tmp_path / "tally", rho=1)


def test_a_saved_plan_takes_a_domain_only_if_it_has_no_other():
    plan = geodp.plan("prefix:4", rho=1)
    assert geodp.release(plan, **AGES, **EXACT).answer.round().tolist() == [1, 3, 3, 4]
    with pytest.raises(geodp.InputError, match="differs"):
        geodp.release(geodp.plan("prefix:4", domain={"years": 4}, rho=1), **AGES, **EXACT)
    made = geodp.plan(np.eye(2), also=[np.ones(2)], rho=1)
    with pytest.raises(geodp.InputError, match="also cannot change"):
        geodp.release(made, also=[np.zeros(2)], counts=[1, 2], rho=1)


def test_an_id_column_alone_keeps_one_record_and_a_delta_of_zero_is_pure():
    guarantee = geodp.release("total:age", id_column="age", epsilon=1, delta=0, **AGES).attrs["guarantee"]
    assert (guarantee["contributions"], guarantee["enforced"], guarantee["delta"]) == (1, True, 0)


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({"id_column": "age\0 other"}, geodp.InputError, "zero byte"),
        ({"id_column": "x' --on-invalid='skip"}, geodp.InputError, "no column \"x' --on-invalid='skip\""),
        ({"id_column": "--rho 1"}, geodp.InputError, "no column '--rho 1'"),
        ({"method": "--rho R"}, geodp.InputError, "invalid value '--rho R' for method "),
        ({"domain": {"age": 3}}, geodp.InputError, "pass on_invalid='clamp', or pass on_invalid='skip'$"),
        ({"rho": None}, geodp.BudgetError, "pass epsilon=E, epsilon=E delta=D, or rho=R$"),
        ({"rho": "1"}, geodp.BudgetError, "rho must be a number"),
        ({"histogram": True}, geodp.InputError, "^histogram writes.*add projection='nearest'$"),
        ({"contributions": 1.5}, TypeError, "integer"),
        ({"allow_unproven": "no"}, TypeError, "integer"),
        ({"seed": 1}, TypeError, "seed"),
        ({"records": {"age": [1]}}, geodp.InputError, "cannot be a dict"),
        ({"counts": [1] * 4}, geodp.InputError, "either counts or records"),
    ],
)
def test_messages_spell_options_as_python_does_and_leave_the_users_text(options, error, words):
    with pytest.raises(error, match=words):
        geodp.release("prefix:age", **(AGES | EXACT | options))
