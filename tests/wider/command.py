"""Runs the built `geodp` command."""

import json
import os
import subprocess
import time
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


def start(*arguments):
    return subprocess.Popen(words(*arguments), stdout=subprocess.PIPE, stderr=subprocess.PIPE)


def finish(process):
    out, errors = process.communicate(timeout=120)
    return subprocess.CompletedProcess(process.args, process.returncode, out, errors)


def is_busy(process):
    """The command sleeps only while it waits for a ledger's lock."""
    return process.poll() is None and "nanosleep" not in Path(f"/proc/{process.pid}/wchan").read_text()


def settle(processes):
    """Until each has ended, or waits for a ledger. Not every kernel says what a process waits for."""
    deadline = time.monotonic() + 5
    while any(map(is_busy, processes)) and time.monotonic() < deadline:
        time.sleep(0.005)
