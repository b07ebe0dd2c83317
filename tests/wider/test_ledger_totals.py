"""Whatever a ledger accepts keeps its total, by the noise that was used, and leaves none of it idle."""

import json
import random
from fractions import Fraction

import auditor
import pytest
from accountant import Noise, accounted_use, exact_use, gaussian_epsilon, gaussian_sigma
from command import attempt, geodp, is_exhausted, options

# A workload of four cells, and a method.
PLANS = {
    "gaussian": [("prefix:4", "gaussian"), ("marginals:1:2x2", "gaussian"), ("ranges:4", "decomposition")],
    "laplace": [("prefix:4", "laplace"), ("marginals:1:2x2", "laplace")],
    "k-norm": [("ranges:4", "k-norm"), ("prefix:4", "generalized-k-norm")],
}
TOTALS = [
    {"epsilon": 1},
    {"epsilon": 7.3},
    {"rho": 0.5},
    {"rho": 0.003},
    {"epsilon": 1, "delta": 1e-6},
    {"epsilon": 6, "delta": 1e-9},
]


@pytest.fixture(scope="module")
def inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    (folder / "counts.csv").write_text("5\n0\n70\n900\n")
    for noise, plans in PLANS.items():
        budget = "--rho=1" if noise == "gaussian" else "--epsilon=1"
        for number, (workload, method) in enumerate(plans):
            geodp("plan", workload, "--method", method, budget, "-o", folder / f"{noise}{number}")
    return folder


def noise_of(plan, released):
    """From the integers of the plan at the release's own guarantee."""
    claim = released["guarantee"]
    terms = {name: claim[name] for name in ("epsilon", "delta", "rho", "neighbours", "contributions") if name in claim}
    timing = ["--timing-safe"] if claim.get("distance") else []
    inspected = geodp("inspect", plan, *options(terms), *timing, "--strategy")
    assert inspected["total_variance"] == released["total_variance"]
    return Noise(auditor.is_pure(inspected), auditor.loss(inspected), claim.get("distance", 0))


def test_a_year_of_shares_has_the_least_noise_and_then_stops(tmp_path):
    total = {"epsilon": 1, "delta": 1e-6}
    exact = gaussian_sigma(**total) * 365**0.5
    (tmp_path / "count").write_text("5\n")
    share = ["--ledger", tmp_path / "ledger", "--share", "1/365"]
    geodp("ledger", tmp_path / "ledger", *options(total))
    geodp("plan", "total:1", *share, "-o", tmp_path / "plan")
    day = ["release", "total:1", "--counts", tmp_path / "count", *share]
    year = [geodp(*day) for _ in range(365)]
    (sigma,) = {released["std_errors"][0] for released in year}
    assert exact <= sigma == pytest.approx(80.712, rel=0.002)
    assert [released["ledger"]["more_releases"] for released in year] == list(range(364, -1, -1))

    (block,) = geodp("inspect", tmp_path / "plan", *share, "--strategy")["blocks"]
    assert exact <= Fraction(block["scale"], block["gain"]) == pytest.approx(sigma)
    noise = noise_of(tmp_path / "plan", year[0])
    assert exact_use([noise] * 365, total) <= 1 < exact_use([noise] * 366, total)

    def has_that_noise(answers):
        """A true sigma fails once in 10^7 runs."""
        return 0.8 < (sum((answer - 5) ** 2 for answer in answers) / len(answers)) ** 0.5 / sigma < 1.21

    answers = [released["answers"][0] for released in year]
    assert has_that_noise(answers) and not has_that_noise([5 + (answer - 5) / 2 for answer in answers])
    assert is_exhausted(attempt(*day)) and is_exhausted(attempt(*day, "-o", tmp_path / "answers"))
    assert not (tmp_path / "answers").exists() and len(geodp("ledger", tmp_path / "ledger")["entries"]) == 365


class Spender:
    """Makes random releases until the ledger refuses, and then one of all that it says is left."""

    def __init__(self, inputs, ledger, total, seed, pure_part):
        self.inputs = inputs
        self.ledger = ledger
        self.total = total
        self.random = random.Random(f"{seed} {total.keys()}")
        self.pure_part = pure_part
        self.is_pure = total.keys() == {"epsilon"}
        self.sigma = gaussian_sigma(**total) if "delta" in total else (2 * total.get("rho", 1)) ** -0.5
        self.terms = {"neighbours": ["add-remove", "replace"][seed % 2], "protect": ["row", "person"][seed // 2 % 2]}
        self.noises = []

    def budget(self, noise, part):
        """About this part of the total, in any of the ways to ask for it."""
        strength = part * self.total["epsilon"] if self.is_pure else part**0.5 / self.sigma
        share = Fraction(part).limit_denominator(100_000)
        delta = self.random.choice([1e-5, 1e-8])
        ways = [{"share": share}, {"rho": strength**2 / 2}]
        if noise == "gaussian":
            return self.random.choice([*ways, {"epsilon": 4.5 * strength, "delta": delta}])
        return self.random.choice([*ways, {"epsilon": strength}, {"epsilon": strength, "delta": delta}])

    def release(self, noise, budget):
        """Whether it was accepted."""
        plan = self.inputs / f"{noise}{self.random.randrange(len(PLANS[noise]))}"
        cover = {"neighbours": self.random.choice(["replace", self.terms["neighbours"]])}
        if self.terms["protect"] == "person" or self.random.random() < 0.3:
            cover["contributions"] = self.random.choice([1, 2, 28])
        timing = ["--timing-safe"] if noise != "k-norm" and self.random.random() < 0.3 else []
        data = ["--counts", self.inputs / "counts.csv"]
        done = attempt("release", plan, *data, "--ledger", self.ledger, *options(budget | cover), *timing)
        if not is_exhausted(done):
            assert done.returncode == 0, done.stderr
            self.noises.append(noise_of(plan, json.loads(done.stdout)))
        return done.returncode == 0

    def fill(self):
        geodp("ledger", self.ledger, *options(self.total | self.terms))
        kinds = ["laplace", "k-norm"] if self.is_pure else ["gaussian", "laplace", "gaussian", "k-norm"]
        while True:
            noise = kinds[len(self.noises) % len(kinds)]
            part = self.random.uniform(0.02, 0.15) * (1 if noise == "gaussian" else self.pure_part)
            if not self.release(noise, self.budget(noise, part)):
                break
        assert self.release(kinds[0], geodp("ledger", self.ledger)["left_budget"])
        assert not self.release(kinds[0], {"share": "1/1000000"})
        assert len(geodp("ledger", self.ledger)["entries"]) == len(self.noises) > 5
        return self.noises


def pure_parts(total):
    """Under a δ, pure noise is charged for its worst case in any order, which is more than an accountant sees.

    The accountant can tell a small undercharge there only if little goes to pure noise.
    """
    return [0.003, 1] if "delta" in total else [1]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("total", TOTALS, ids=str)
def test_mixed_releases_keep_the_total_and_use_all_of_it(inputs, tmp_path, total, seed):
    for pure_part in pure_parts(total):
        noises = Spender(inputs, tmp_path / str(pure_part), total, seed, pure_part).fill()
        assert 0.999 < exact_use(noises, total) <= 1
        assert (0.995 if pure_part == pure_parts(total)[0] else 0.75) < accounted_use(noises, total) <= 1.001


def overdrawn(total):
    """A ledger with this total accepts what one with `total` would, if it charged 1% too little."""
    if "delta" in total:
        return total | {"epsilon": gaussian_epsilon(gaussian_sigma(**total) * 0.99**0.5, total["delta"])}
    return {name: size / 0.99 for name, size in total.items()}


@pytest.mark.parametrize("total", TOTALS, ids=str)
def test_a_ledger_that_charged_one_percent_too_little_would_be_caught(inputs, tmp_path, total):
    for pure_part in pure_parts(total):
        noises = Spender(inputs, tmp_path / str(pure_part), overdrawn(total), 0, pure_part).fill()
        assert exact_use(noises, total) > 1
        assert pure_part != pure_parts(total)[0] or accounted_use(noises, total) > 1.001


@pytest.mark.parametrize(("protect", "limit", "records_changed"), [("row", 1, 2), ("row", 3, 2), ("person", 3, 3)])
def test_a_row_that_pushes_out_another_is_paid_for(tmp_path, protect, limit, records_changed):
    """With a limit enforced, one more row can take one count up and another down."""
    (tmp_path / "records.csv").write_text("id,x\n1,0\n")
    (tmp_path / "domain.json").write_text('{"x": 2}')
    (tmp_path / "difference.csv").write_text("1,-1\n")
    geodp("ledger", "ledger", "--rho=0.5", "--protect", protect, cwd=tmp_path)
    data = ["--records=records.csv", "--domain=domain.json", "--id-column=id", "--contributions", limit]
    released = geodp(
        "release", "difference.csv", *data, "--method=gaussian", "--ledger=ledger", "--share=1", cwd=tmp_path
    )
    assert released["std_errors"][0] >= records_changed
