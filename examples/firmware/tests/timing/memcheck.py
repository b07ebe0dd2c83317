"""Runs a program on the host under valgrind, which tracks the secrets as if they were undefined.

It reports jumps and addresses. A conditional move or a division only passes the secret on.
"""

import os
import subprocess
from xml.etree import ElementTree

from harness import HOST

from .programs import Findings, build, folder_with

KINDS = {"UninitCondition": "branch", "UninitValue": "address"}


def watch(program: str, files: dict[str, bytes], heeds_declarations: bool = True) -> Findings:
    folder = folder_with(files)
    command = ["valgrind", "--xml=yes", "--xml-file=report.xml", "--leak-check=no", str(build(HOST, program))]
    environment = os.environ | ({} if heeds_declarations else {"IGNORE_DECLARATIONS": "1"})
    printed = subprocess.check_output(command, cwd=folder, env=environment, text=True, timeout=300)

    findings = Findings(declared=[int(line.removeprefix("declared ")) for line in printed.splitlines()])
    for error in ElementTree.parse(folder / "report.xml").iter("error"):
        kind = error.findtext("kind", "")
        callers = " from ".join(name.text or "" for name in error.findall("stack/frame/fn")[:3])
        findings.leaks.add(f"{KINDS.get(kind, kind)} in {callers}")
    return findings
