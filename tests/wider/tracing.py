"""Runs a program under strace, which can also kill it at a system call, or make that call fail."""

import collections
import re
import subprocess
import tempfile
from dataclasses import dataclass

# How often these come can change from run to run, and none touches a file.
UNSTEADY = {"brk", "futex", "madvise", "mmap", "mprotect", "mremap", "munmap", "sched_yield"}
WRITES = ("write", "pwrite64", "writev")
SYNCS = ("fsync", "fdatasync")
LINE = re.compile(r"^(\w+)\((.*)\) += (\S+)(.*)$", re.MULTILINE)


@dataclass
class Call:
    name: str
    # Among the calls of that name, from 1.
    number: int
    arguments: str
    result: str
    is_faked: bool

    @property
    def file(self):
        """The path behind its first argument, if that is a descriptor."""
        found = re.match(r"\d+<(.*?)>", self.arguments)
        return found[1] if found else ""

    def fault(self, effect):
        return f"--inject={self.name}:{effect}:when={self.number}"


def is_output(call):
    """A write, unless it only tries the disk, or goes to standard error."""
    is_probe = call.arguments.endswith((', "", 0', ', "\\0", 1'))
    return call.name in WRITES and not is_probe and not call.arguments.startswith("2<")


def traced(words, *faults):
    """How the program ended, and its main thread's calls."""
    with tempfile.NamedTemporaryFile("r") as log:
        done = subprocess.run(["strace", "-y", "-o", log.name, *faults, *words], capture_output=True)
        lines = LINE.findall(log.read())
    assert lines, done.stderr
    seen = collections.Counter()
    calls = []
    for name, arguments, result, remark in lines:
        seen[name] += 1
        if name not in UNSTEADY:
            calls.append(Call(name, seen[name], arguments, result, "INJECTED" in remark))
    return done, calls
