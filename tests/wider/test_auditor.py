"""Every proven method keeps its guarantee when audited from outside, and would not with 0.1% less noise."""

import numpy as np
import pytest
from auditor import holds, together
from command import geodp

GAUSSIAN = [
    ["--rho", 0.5],
    ["--epsilon", 1, "--delta", 1e-6],
    ["--epsilon", 50, "--delta", 1e-18],
    ["--epsilon", 1e-4, "--delta", 1e-18],
]
PURE = [["--epsilon", 1], ["--epsilon", 0.3, "--delta", 1e-6], ["--rho", 0.1], ["--epsilon", 50]]
METHODS = [
    *[(method, GAUSSIAN) for method in ["gaussian", "decomposition", "spherical"]],
    *[(method, PURE) for method in ["auto", "laplace", "k-norm", "generalized-k-norm", "decomposition"]],
]
WORKLOADS = ["prefix:12", "ranges:5", "total:4", "prefix:3,identity:2", "marginals:2:2x3x2", "bits.csv", "real.csv"]


@pytest.mark.parametrize("workload", WORKLOADS)
@pytest.mark.parametrize(
    ("method", "budgets"), METHODS, ids=[f"{method}{budgets[0][0]}" for method, budgets in METHODS]
)
def test_the_guarantee_holds_and_is_tight(workload, method, budgets, tmp_path):
    random = np.random.default_rng(1)
    np.savetxt(tmp_path / "bits.csv", random.integers(0, 2, (5, 14)), delimiter=",")
    np.savetxt(tmp_path / "real.csv", random.normal(size=(4, 7)), delimiter=",")
    geodp("plan", workload, *budgets[0], "--method", method, "-o", "plan", cwd=tmp_path)
    for budget in budgets:
        plan = geodp("inspect", tmp_path / "plan", *budget, "--strategy")
        assert plan["guarantee"]["proven"] and holds(plan)
        for block in plan["blocks"]:
            block["scale"] -= block["scale"] // 1000
        assert not holds(plan)
    options = ["--neighbours", "replace", "--contributions", 3]
    assert holds(geodp("inspect", tmp_path / "plan", *budgets[0], *options, "--strategy"))


@pytest.mark.parametrize("budget", [*GAUSSIAN[:2], PURE[0]], ids=lambda budget: budget[-2])
@pytest.mark.parametrize(
    "tables",
    [
        ["prefix:a,prefix:c", "identity:b,identity:c", "prefix:a,identity:d"],
        ["prefix:b,identity:d", "identity:b,identity:a", "sum:b,identity:c"],
    ],
    ids=["two ordered columns", "one"],
)
def test_so_does_that_of_tables_planned_together(tables, budget, tmp_path):
    (tmp_path / "domain.json").write_text('{"a": 3, "b": 6, "c": 4, "d": 5}')
    also = [word for table in tables[1:] for word in ("--also", table)]
    geodp("plan", tables[0], *also, "--domain", "domain.json", *budget, "-o", "plan", cwd=tmp_path)
    replaced = geodp("inspect", tmp_path / "plan", *budget, "--neighbours", "replace", "--strategy")
    assert holds(replaced) or holds(replaced, together)
    plan = geodp("inspect", tmp_path / "plan", *budget, "--strategy")
    assert holds(plan, together)
    for block in plan["blocks"]:
        block["scale"] -= block["scale"] // 1000
    assert not holds(plan, together)
