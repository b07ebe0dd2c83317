"""Releases from real data sets, compared with true answers that NumPy and pandas work out."""

import itertools
import json
import os
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from command import ROOT, SHARED, geodp, words

DATA = SHARED / "data"
ADULT = ["--records", DATA / "adult.csv", "--domain", DATA / "adult-domain.json"]


def assert_near(release, truth):
    """These releases have real entropy, so the limits are ones that chance passes less than once in a billion."""
    errors = (np.array(release["answers"]) - truth) / release["std_errors"]
    assert np.abs(errors).max() < 16 and np.abs(errors).max() > 0.01


def test_a_cdf_of_census_ages():
    release = geodp("release", "prefix:age", *ADULT, "--epsilon", 1, "--delta", 1e-6)
    truth = np.bincount(pd.read_csv(DATA / "adult.csv").age, minlength=85).cumsum()
    assert_near(release, truth)
    with pytest.raises(AssertionError):
        assert_near(release, np.roll(truth, 1))


def test_a_long_cdf():
    release = geodp("release", "prefix:4096", "--counts", DATA / "MEDCOST.n4096.npy", "--rho", 0.5)
    assert_near(release, np.load(DATA / "MEDCOST.n4096.npy").cumsum())
    assert release["total_variance"] < 1.002 * release["lower_bound"]


def test_a_cdf_on_a_grid():
    release = geodp("release", "prefix:256,prefix:256", "--counts", DATA / "Stroke_2D_256_256.npy", "--rho", 0.5)
    assert_near(release, np.load(DATA / "Stroke_2D_256_256.npy").cumsum(0).cumsum(1).ravel())


def test_two_way_tables_have_the_predicted_error_and_less_when_fitted(tmp_path):
    records, sizes = pd.read_csv(DATA / "adult.csv"), json.loads((DATA / "adult-domain.json").read_text())
    pairs = itertools.combinations(sizes, 2)
    truth = np.concatenate(
        [np.bincount(records[a] * sizes[b] + records[b], minlength=sizes[a] * sizes[b]) for a, b in pairs]
    )
    plan, measurement = tmp_path / "plan", tmp_path / "measurement"
    predicted = geodp("plan", "marginals:2", *ADULT[2:], "--rho", 0.5, "-o", plan)["total_variance"]
    geodp("measure", plan, *ADULT, "--rho", 0.5, "-o", measurement)
    unbiased = np.array(geodp("estimate", plan, measurement)["answers"])
    fitted = np.array(geodp("estimate", plan, measurement, "--projection", "nearest")["answers"])
    assert ((unbiased - truth) ** 2).sum() == pytest.approx(predicted, rel=0.04)
    assert fitted.min() >= 0 and ((fitted - truth) ** 2).sum() < 0.8 * predicted


def test_the_nearest_fit_helps_on_sparse_counts(tmp_path):
    budget, plan = ["--epsilon", 0.1, "--delta", 1e-6], tmp_path / "plan"
    geodp("plan", "prefix:4096", *budget, "--method", "gaussian", "-o", plan)
    trials = ["simulate", plan, *budget, "--counts", DATA / "MEDCOST.n4096.npy", "--trials", 5, "--seed", 1]
    unbiased, fitted = geodp(*trials), geodp(*trials, "--projection", "nearest")
    assert fitted["mean_total_squared_error"] < 0.8 * unbiased["mean_total_squared_error"]


def test_the_nearest_fit_says_that_it_inflates_sparse_three_way_tables(tmp_path):
    plan, measurement, budget = tmp_path / "plan", tmp_path / "measurement", ["--epsilon", 1, "--delta", 1e-6]
    tables = "marginals:3:age*workclass*education-num*occupation*sex*native-country"
    geodp("plan", tables, *ADULT[2:], *budget, "-o", plan)
    geodp("measure", plan, *ADULT, *budget, "-o", measurement)
    moved = geodp("estimate", plan, measurement, "--projection", "nearest")["fit"]["moved"]
    assert moved["column"] is None and abs(moved["unbiased"] - 48842) < 7 * moved["std_error"]
    assert moved["fitted"] > 48842 + 7 * moved["std_error"]


def test_the_census_is_fitted_to_the_end(tmp_path):
    people = tmp_path / "people.csv"
    people.write_bytes(subprocess.check_output([sys.executable, ROOT / "examples/census/make_people.py"]))
    records = people.read_bytes().count(b"\n") - 1
    options = ["--epsilon", 0.3, "--delta", 1e-6, "--projection", "nearest", "--total", records]
    release = geodp("release", ROOT / "examples/census/census.json", "--records", people, *options)
    assert release["fit"]["converged"] and min(release["answers"]) >= 0
    assert sum(release["answers"][:120]) == pytest.approx(records, abs=1e-3)


def adult_tables(records, order):
    sizes = json.loads((DATA / "adult-domain.json").read_text())
    for columns in itertools.combinations(sizes, order):
        shape = [sizes[column] for column in columns]
        cells = np.ravel_multi_index([records[column] for column in columns], shape)
        yield np.bincount(cells, minlength=np.prod(shape)).reshape(shape)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize(("budget", "most"), [(["--rho", 0.5], 3.05), (["--epsilon", 1, "--delta", 1e-9], 12.4)])
def test_a_whole_fit_of_two_way_tables_beats_the_nearest_and_keeps_the_margins(tmp_path, budget, most):
    tables = list(adult_tables(pd.read_csv(DATA / "adult.csv"), 2))
    truth = np.concatenate([table.ravel() for table in tables])
    plan, measurement, synthetic = tmp_path / "plan", tmp_path / "measurement", tmp_path / "synthetic.csv"
    geodp("plan", "marginals:2", *ADULT[2:], *budget, "-o", plan)
    geodp("measure", plan, *ADULT, *budget, "-o", measurement)

    def errors(*options):
        """In every cell, and in the margins, which the first 13 tables have."""
        cells = np.array(geodp("estimate", plan, measurement, *options)["answers"]) - truth
        parts = np.split(cells, np.cumsum([table.size for table in tables]))
        by_age = [part.reshape(table.shape) for part, table in zip(parts, tables[:13], strict=False)]
        return cells, np.concatenate([by_age[0].sum(1), *(table.sum(0) for table in by_age)])

    whole, margins = errors("--projection", "whole", "--synthetic", synthetic)
    assert rms(whole) <= most < rms(errors("--projection", "nearest")[0])
    assert rms(margins) < rms(errors()[1])
    counted = np.concatenate([table.ravel() for table in adult_tables(pd.read_csv(synthetic), 2)])
    assert np.array_equal(counted, whole + truth)


def test_a_whole_fit_of_all_three_way_tables_keeps_the_total_and_the_sexes(tmp_path):
    synthetic, budget = tmp_path / "synthetic.csv", ["--epsilon", 1, "--delta", 1e-6]
    options = ["--projection", "whole", "--synthetic", synthetic, "-o", os.devnull]
    line = [word for word in words("release", "marginals:3", *ADULT, *budget, *options) if word != "--json"]
    _, status, usage = os.wait4(os.posix_spawn(line[0], line, os.environ), 0)
    assert status == 0 and usage.ru_maxrss < 2e9 / 1024
    fitted, records = pd.read_csv(synthetic), pd.read_csv(DATA / "adult.csv")
    # The standard errors are 1,077 and about 770. `nearest` finds over 120,000 people, and leaves an error above 10.
    assert abs(len(fitted) - len(records)) < 6 * 1077
    assert np.abs(np.bincount(fitted.sex) - np.bincount(records.sex)).max() < 6 * 770
    pairs = list(zip(adult_tables(fitted, 3), adult_tables(records, 3), strict=True))
    assert sum(((ours - true) ** 2).sum() for ours, true in pairs) < 4**2 * sum(true.size for _, true in pairs)


def test_a_whole_census_of_a_million_adds_up_and_keeps_its_margins(tmp_path):
    census, people = ROOT / "examples/census/census.json", tmp_path / "people.csv"
    people.write_bytes(subprocess.check_output([sys.executable, ROOT / "examples/census/make_people.py"]))
    million = pd.read_csv(people).sample(1_000_000, replace=True, random_state=1)
    million.to_csv(people, index=False)
    options = ["--epsilon", 0.3, "--delta", 1e-6, "--projection", "whole", "--total", len(million)]
    release = geodp("release", census, "--records", people, *options)
    answers = np.array(release["answers"])
    assert release["fit"]["converged"] and (answers == answers.round()).all() and answers.min() >= 0
    districts, regions = answers[:120], answers[120:128]
    firsts = [group["from"] for group in json.loads(census.read_text())["groupings"]["region"]["groups"].values()]
    assert np.array_equal(np.add.reduceat(districts, firsts), regions) and regions.sum() == len(million)
    # About 95.5% are within the margin, so chance fails this about twice in a million times.
    errors = districts - np.bincount(million.district)
    assert np.mean(np.abs(errors) <= 20) >= 0.85 > np.mean(np.abs(4 * errors) <= 20)


@pytest.mark.parametrize(
    ("workload", "counts", "rho", "trials"),
    [("prefix:4096", "MEDCOST.n4096", 0.0004, 30), ("prefix:256,prefix:256", "Stroke_2D_256_256", 0.5, 1)],
)
def test_a_whole_cdf_is_as_good_as_the_nearest(tmp_path, workload, counts, rho, trials):
    geodp("plan", workload, "--rho", rho, "-o", tmp_path / "plan")
    line = ["simulate", tmp_path / "plan", "--rho", rho, "--counts", DATA / f"{counts}.npy", "--trials", trials]
    unbiased, nearest, whole = (
        np.sqrt(geodp(*line, "--seed", 1, "--projection", name)["mean_total_squared_error"])
        for name in ("none", "nearest", "whole")
    )
    assert whole < 1.1 * nearest < unbiased
