"""Every proven method keeps its guarantee when audited from outside, and would not with 0.1% less noise."""

import itertools
import math
import tempfile

import numpy as np
import over_time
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
        assert not holds(with_less_noise(plan))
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
    assert not holds(with_less_noise(plan), together)


def with_less_noise(plan):
    return plan | {"blocks": [block | {"scale": block["scale"] - block["scale"] // 1000} for block in plan["blocks"]]}


def with_claim(plan, **changes):
    return plan | {"guarantee": plan["guarantee"] | changes}


@pytest.mark.parametrize("budget", [*GAUSSIAN[:2], PURE[0]], ids=lambda budget: budget[-2])
@pytest.mark.parametrize(
    "stream",
    [
        "total:1 --steps 8760 --objective worst --contributions 53 --min-gap 168",
        "total:1 --steps 2000 --window 168",
        "prefix:6 --steps 300 --contributions 3 --min-gap 20",
        "marginals:1:2x3 --steps 100",
        "identity:2 --steps 1",
    ],
)
def test_so_does_that_of_a_stream(stream, budget, tmp_path):
    method = "gaussian" if budget in GAUSSIAN else "auto"
    geodp("plan", *stream.split(), *budget, "--method", method, "-o", "plan", cwd=tmp_path)
    limits = ["", "--contributions 3", "--contributions 53 --min-gap 168", "--contributions 4 --min-gap 1"]
    for limit, neighbours in itertools.product(limits, ["add-remove", "replace"]):
        plan = geodp("inspect", tmp_path / "plan", *budget, *limit.split(), "--neighbours", neighbours, "--strategy")
        assert holds(plan) and not holds(with_less_noise(plan)), (limit, neighbours)
        # Pure noise gains from a gap only if it leaves room for fewer records.
        claim = plan["guarantee"]
        if claim["min_gap"] and (
            budget in GAUSSIAN or (claim["contributions"] - 1) * claim["min_gap"] >= plan["steps"]
        ):
            assert not holds(with_claim(plan, min_gap=None))
        assert neighbours == "replace" or not holds(with_claim(plan, neighbours="replace"))


def test_a_stream_whose_noise_is_more_correlated_than_its_scale_allows_is_caught():
    gaussian = inspect_stream("--rho=0.5")
    gaussian["timeline"]["buffers"][0]["decay"] //= 2
    pure = inspect_stream("--epsilon=1")
    pure["timeline"] |= {"levels": 7, "radius": 3}
    assert not holds(gaussian) and not holds(pure)


def inspect_stream(*options):
    """Of one count over 500 steps."""
    with tempfile.NamedTemporaryFile() as file:
        geodp("plan", "total:1", "--steps=500", *options, "-o", file.name)
        return geodp("inspect", file.name, *options, "--strategy")


def test_the_earliest_evenly_spaced_records_are_the_worst_of_all():
    steps = 14
    column = over_time.first_column(inspect_stream("--rho=0.5")["timeline"], steps)
    for gap in range(6):
        allowed = (
            times
            for records in (1, 2, 3)
            for times in itertools.combinations_with_replacement(range(steps), records)
            if all(later - earlier >= gap for earlier, later in itertools.pairwise(times))
        )
        worst = max(allowed, key=lambda times: over_time.squared_shift(column, times))
        assert list(worst) == over_time.earliest(steps, 3, gap)


def test_the_timeline_that_is_audited_gives_the_error_that_is_stated():
    gaussian = inspect_stream("--rho=0.5")
    column = np.array(over_time.first_column(gaussian["timeline"], 500), dtype=float) / over_time.ONE
    strategy = np.tril(column[abs(np.subtract.outer(range(500), range(500)))])
    pure = inspect_stream("--epsilon=1")
    edges = sum(sum(map(abs, place)) for place in itertools.islice(over_time.places(pure["timeline"]), 1, 501))
    for plan, spread in [(gaussian, (np.linalg.inv(strategy).cumsum(axis=0) ** 2).sum()), (pure, 2 * edges)]:
        (block,) = plan["blocks"]
        entry = math.prod(factor["matrix"][0][0] for factor in block["factors"])
        assert plan["total_variance"] == pytest.approx(spread * (block["scale"] / block["gain"] / entry) ** 2, rel=1e-6)
