"""The examples and tests of each release, as they were then, work with today's libraries and package."""

import io
import os
import re
import subprocess
import sys
import tarfile

import pytest
from command import BUILD, ROOT

RELEASES = ["59da75f"]
WARNINGS = ["-Wall", "-Wextra", "-Werror"]


def run(*words, **options):
    done = subprocess.run([str(word) for word in words], capture_output=True, text=True, **options)
    assert done.returncode == 0, f"{words}\n{done.stdout[-3000:]}\n{done.stderr[-3000:]}"
    return done.stdout


@pytest.fixture(scope="module", params=RELEASES)
def release(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp(request.param)
    archive = subprocess.run(["git", "archive", request.param], cwd=ROOT, check=True, capture_output=True).stdout
    tarfile.open(fileobj=io.BytesIO(archive)).extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize("headers", ["its own", "today's"])
def test_c_and_cpp_programs_run(release, headers, tmp_path):
    include = f"-I{(release if headers == 'its own' else ROOT) / 'include'}"
    shared = [f"-L{BUILD}", f"-Wl,-rpath,{BUILD}", "-lgeodp", "-lm", "-pthread", "-o", tmp_path / "program"]
    tests = [f"ffi-tests/c/{name}.c" for name in ["analysis", "faults", "misuse", "sizes", "stages", "threads"]]
    answers = {"examples/c/first_release.c": 8, "examples/c/stages.c": 26, "examples/cpp/first_release.cpp": 8}
    for source in [*answers, *tests]:
        compiler = ["cc", "-std=c99"] if source.endswith(".c") else ["c++", "-std=c++17"]
        run(*compiler, *WARNINGS, include, release / source, *shared)
        assert run(tmp_path / "program").count(" +- ") == answers.get(source, 0)


def test_rust_programs_run(release, tmp_path):
    rustc = ["rustc", "--edition=2024", f"--extern=geodp={BUILD / 'libgeodp.rlib'}", f"-Ldependency={BUILD / 'deps'}"]
    run(*rustc, release / "examples/release.rs", "-o", tmp_path / "program")
    assert run(tmp_path / "program")
    device = os.environ | {"GEODP_PLAN": str(release / "tests/compatibility/v1/copies.plan")}
    manifest = release / "examples/no_std/Cargo.toml"
    manifest.write_text(manifest.read_text().replace('path = "../.."', f'path = "{ROOT}"'))
    run("cargo", "check", "--manifest-path", manifest, "--target-dir", BUILD.parent, "--profile=firmware", env=device)


def test_python_programs_run(release):
    # The package's source must not shadow the installed one.
    (release / "python/geodp").rename(release / "python/source")
    environment = os.environ | {"SPARK_LOCAL_IP": "127.0.0.1", "PYSPARK_PYTHON": sys.executable}
    manual = "".join(re.findall(r"^```python\n(.*?)^```", (release / "docs/python.md").read_text(), re.M | re.S))
    assert run(sys.executable, "-c", manual, cwd=release)
    assert "std_error" in run(sys.executable, "examples/spark/release.py", cwd=release, env=environment)
    run(sys.executable, "-m", "pytest", "-q", "python/tests/test_package.py", cwd=release)
