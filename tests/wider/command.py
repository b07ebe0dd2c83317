"""Runs the built `geodp` command."""

import json
import os
import subprocess
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("GEODP_BUILD", ROOT / "target/release"))
SHARED = ROOT.parent / "shared"


def words(*arguments):
    """A whole command line."""
    return [str(word) for word in [BUILD / "geodp", *arguments, "--json", "--quiet"]]


def options(keywords):
    return [f"--{name}={value}" for name, value in keywords.items()]


def attempt(*arguments, cwd=None):
    """How the command ended, which may be a refusal."""
    return subprocess.run(words(*arguments), capture_output=True, text=True, cwd=cwd)


def is_exhausted(done):
    return done.returncode == 2 and not done.stdout and "too little left" in os.fsdecode(done.stderr)


def geodp(*arguments, cwd=None):
    """The command's JSON output."""
    done = attempt(*arguments, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)
