"""Runs every `sh`, `python` and `c` block of the README and the manual, a page at a time, in a scratch folder."""

import os
import re
import shutil
import subprocess
import sys

import pytest
from command import BUILD, ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(sh|python|c)\n(.*?)^```", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"\]\((?!https?:)([^)#]+)")


def run(arguments, folder):
    paths = [str(BUILD), os.path.dirname(sys.executable), os.environ["PATH"]]
    environment = os.environ | {"PATH": os.pathsep.join(paths)}
    done = subprocess.run(arguments, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, f"{arguments}\n{done.stdout[-2000:]}\n{done.stderr[-2000:]}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_links_lead_somewhere(page, tmp_path):
    text = page.read_text()
    assert [link for link in LINK.findall(text) if not (page.parent / link).exists()] == []
    shutil.copytree(ROOT / "examples", tmp_path / "examples", ignore=shutil.ignore_patterns("target"))
    script = ""
    for language, code in BLOCK.findall(text):
        if language == "python":
            script += code
            run([sys.executable, "-c", script], tmp_path)
        elif language == "sh":
            # Cargo needs the checkout, where it finds everything built already.
            run(["bash", "-euo", "pipefail", "-c", code], ROOT if code.startswith("cargo") else tmp_path)
        else:
            (tmp_path / "example.c").write_text(code)
            compiler = ["cc", "-std=c99", "-Wall", "-Wextra", "-Werror", f"-I{ROOT / 'include'}", "example.c"]
            run([*compiler, BUILD / "libgeodp.a", "-lm", "-lpthread", "-ldl", "-o", "example"], tmp_path)
            run(["./example"], tmp_path)


def test_the_threat_model_lists_every_trusted_file():
    table = (ROOT / "docs/threat-model.md").read_text().split("## Trusted files")[1].split("\n## ")[0]
    patterns = re.findall(r"`([\w/]+/)\{?([\w,]+)\}?(\.rs|\.py)`", table)
    listed = {ROOT / f"{folder}{name}{suffix}" for folder, names, suffix in patterns for name in names.split(",")}
    assert [file for file in listed if not file.exists()] == []

    folders = ["src/wire", "src/privacy", "src/unproven", "host/src/records", "host/src/read", "host/src/text"]
    in_folders = {file for folder in folders for file in (ROOT / folder).rglob("*.rs") if file.stem != "tests"}
    sources = [file for top in ["src", "host", "capi", "cli", "python"] for file in (ROOT / top).rglob("*")]
    marked = {file for file in sources if file.suffix in (".rs", ".py") and "TRUSTED" in file.read_text()}
    assert marked and sorted((in_folders | marked) - listed) == []
