"""Releases from real data sets, compared with true answers that NumPy and pandas work out."""

import itertools
import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from command import ROOT, SHARED, geodp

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
