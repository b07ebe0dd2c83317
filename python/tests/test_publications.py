"""Publications as dictionaries and files, and a frame for each table."""

import subprocess
import sys

import geodp
import pandas as pd
import pytest

TABLES = {
    "regions": {"by": ["region"], "margin": 10},
    "incomes": {"by": ["sex"], "quantiles": {"income": [0.5]}},
    "pay": {"by": ["sex"], "mean": "income"},
}


def test_each_frame_is_the_commands_file(people, domain, command, tmp_path):
    plan = geodp.plan({"domain": domain, "tables": TABLES}, method="gaussian", output=tmp_path / "plan")
    assert [term["name"] for term in plan.attrs["terms"]] == ["regions", "incomes", "pay", "pay-sums"]
    measurement = geodp.measure(plan, records=people, output=tmp_path / "measured", **plan.attrs["least_budget"])
    command("estimate", "plan", "measured", "--output-dir", "theirs")
    tables = geodp.estimate(plan, measurement, by_table=True, output_dir=tmp_path / "ours")
    assert sorted(tables) == sorted(file.stem for file in (tmp_path / "theirs").iterdir()) and len(tables) == 6
    for name, table in tables.items():
        theirs = tmp_path / f"theirs/{name}.csv"
        assert (tmp_path / f"ours/{name}.csv").read_bytes() == theirs.read_bytes()
        pd.testing.assert_frame_equal(table, pd.read_csv(theirs), check_dtype=False)
        assert table.attrs["guarantee"]["rho"] == plan.attrs["least_budget"]["rho"]


def test_a_missed_margin_is_refused_before_the_records_are_read(domain):
    publication = {"domain": domain, "tables": TABLES}
    plan = geodp.plan(publication, method="gaussian")
    unread = {"records": "no such file.csv", "rho": 0.99 * plan.attrs["least_budget"]["rho"]}
    for spend in (geodp.release, geodp.measure):
        with pytest.raises(geodp.BudgetError, match="'regions'.* the margins take rho="):
            spend(plan, **unread)
    with pytest.raises(geodp.BudgetError, match="'regions'.* cannot be met"):
        geodp.release(publication, **unread | {"rho": 1e-4})


def test_cumulative_takes_a_name_a_list_or_a_place(domain):
    def workloads(workload, **options):
        return [term["workload"] for term in geodp.plan(workload, rho=1, **options).attrs["terms"]]

    for cumulative in ("income", ["income"]):
        assert workloads("marginals:sex+income", domain=domain, cumulative=cumulative) == [
            "identity:sex",
            "prefix:income",
        ]
    assert workloads("marginals:1:2x3", cumulative=2) == ["identity:2", "prefix:3"]


def test_the_census_meets_its_margin_and_its_districts_add_up(root, tmp_path):
    with (tmp_path / "people.csv").open("w") as made:
        subprocess.run([sys.executable, root / "examples/census/make_people.py"], stdout=made, check=True)
    plan = geodp.plan(root / "examples/census/census.json", delta=1e-6, method="gaussian")
    tables = geodp.release(plan, records=tmp_path / "people.csv", by_table=True, **plan.attrs["least_budget"])
    districts = tables["districts"]
    assert 19.99 < (districts.upper - districts.answer).max() <= 20
    capital = tables["regions"].set_index("region").answer["Capital"]
    assert districts.answer[:22].sum() == pytest.approx(capital, abs=0.01)
