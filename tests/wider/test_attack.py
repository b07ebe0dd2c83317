"""Tells worst-case neighbours apart from their measurements, which bounds ε from below with confidence."""

import functools
import shutil
import subprocess

import numpy as np
import pytest
from command import BUILD, ROOT, geodp
from scipy.stats import beta

EPSILON, TRIALS = 1.0, 20_000
# A large δ puts the Gaussian's privacy loss where this many trials can see it.
METHODS = [
    *[(method, 0.02, False) for method in ["gaussian", "decomposition", "spherical"]],
    *[(method, 0.0, False) for method in ["laplace", "k-norm", "generalized-k-norm", "decomposition"]],
    ("gaussian", 0.02, True),
    ("laplace", 0.0, True),
]


def compile_attack(library, program):
    compiler = ["cc", "-O2", "-Wall", "-Wextra", "-Werror", f"-I{ROOT / 'include'}", ROOT / "tests/wider/attack.c"]
    subprocess.run([*compiler, library, "-lm", "-lpthread", "-ldl", "-o", program], check=True)
    return program


@pytest.fixture(scope="module")
def real(tmp_path_factory):
    return compile_attack(BUILD / "libgeodp.a", tmp_path_factory.mktemp("real") / "attack")


@pytest.fixture(scope="module")
def half_noise(tmp_path_factory):
    """The same program on a copy of the library that draws half the noise it states."""
    copy = tmp_path_factory.mktemp("half-noise") / "geodp"
    shutil.copytree(ROOT, copy, ignore=shutil.ignore_patterns("target", ".git"))
    source, line = copy / "src/privacy/linear/kernel.rs", "Scale::from_word(*block.scale).scale"
    assert source.read_text().count(line) == 1
    source.write_text(source.read_text().replace(line, f"{line} / 2"))
    target = ROOT / "target/half-noise"
    unoptimised = [
        "--no-default-features",
        "--features",
        "std",
        "--config",
        "profile.dev.opt-level=0",
        "--target-dir",
        target,
    ]
    subprocess.run(["cargo", "build", "--quiet", "--package", "geodp-lib", *unoptimised], cwd=copy, check=True)
    return compile_attack(target / "debug/libgeodp.a", copy / "attack")


def surprise(block, noise):
    """Minus the log-probability of each row of noise, up to a constant."""
    noise = noise / block["scale"]
    if block["noise"] == "gaussian":
        return (noise**2).sum(axis=1) / 2
    if block["noise"] == "laplace":
        return np.abs(noise).sum(axis=1)
    normals = [np.array(facet["normal"]) / facet["limit"] for facet in block["facets"]]
    return np.abs(noise @ np.array([*np.eye(noise.shape[1]), *normals]).T).max(axis=1)


def epsilon_at_least(program, method, delta, timing_safe, folder):
    (folder / "queries.csv").write_text("1,1,0,1,0\n1,0,1,1,1\n1,1,1,0,0\n")
    budget = ["--epsilon", EPSILON, *(["--delta", delta] if delta else [])]
    geodp("plan", "queries.csv", *budget, "--method", method, "-o", "plan", cwd=folder)
    blocks = geodp("inspect", folder / "plan", *budget, "--strategy")["blocks"]
    shifts = [
        block["gain"] * functools.reduce(np.kron, [np.array(f["matrix"], float) for f in block["factors"]]).T
        for block in blocks
    ]
    cell = int(sum(surprise(block, shift) for block, shift in zip(blocks, shifts, strict=True)).argmax())

    arguments = [program, folder / "plan", 5, cell, TRIALS, EPSILON, delta, int(timing_safe)]
    output = subprocess.run([str(word) for word in arguments], capture_output=True, check=True).stdout
    halves = np.frombuffer(output, np.uint8).reshape(2 * TRIALS, -1)[:, 109:-32].copy().view("<i8")
    values, ratio = halves[:, ::2].astype(float), 0
    for block, shift in zip(blocks, shifts, strict=True):
        _, rows, values = np.split(values, [1, 1 + shift.shape[1]], axis=1)
        ratio += surprise(block, rows) - surprise(block, rows - shift[cell])

    # Half of the trials pick the threshold and the other half test it, with Clopper-Pearson limits at 99.9%.
    def bound(half, threshold):
        false, true = (ratio.reshape(2, 2, -1)[:, half] >= threshold).sum(axis=1)
        most_false, least_true = (
            beta.isf(5e-4, false + 1, TRIALS // 2 - false),
            beta.ppf(5e-4, true, TRIALS // 2 - true + 1),
        )
        return np.log(max(least_true - delta, 1e-9) / most_false)

    return bound(
        1, max(np.quantile(ratio, np.linspace(0.5, 0.98, 25)) - 1e-6, key=lambda threshold: bound(0, threshold))
    )


@pytest.mark.parametrize(("method", "delta", "timing_safe"), METHODS)
def test_an_attack_stays_under_the_claim_and_catches_half_the_noise(
    method, delta, timing_safe, real, half_noise, tmp_path
):
    assert 0.3 < epsilon_at_least(real, method, delta, timing_safe, tmp_path) <= EPSILON
    assert epsilon_at_least(half_noise, method, delta, timing_safe, tmp_path) > EPSILON
