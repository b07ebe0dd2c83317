"""The check on imports, on small trees that break its rules."""

import subprocess
import sys
from pathlib import Path

import pytest

CHECK = Path(__file__).resolve().parents[2] / ".ci/imports.py"

CORE = {
    "src/lib.rs": "mod error; mod wire; mod privacy; mod plan; mod estimate; pub struct Root;"
    "pub use plan::{Plan as Saved, plan}; pub use estimate::*;",
    "src/error.rs": "pub struct Error;",
    "src/wire.rs": "use crate::error::Error; pub struct Reader;",
    "src/privacy/mod.rs": "pub mod tally;",
    "src/privacy/tally.rs": "use crate::{error::Error, wire::{self, Reader}}; pub struct Tally;",
    "src/plan/mod.rs": "mod open; pub use open::Plan; pub fn plan() {} pub use crate::wire::Reader;",
    "src/plan/open.rs": "use crate::privacy::tally::Tally; pub struct Plan; impl Tally { pub fn guess(&self) {} }"
    "layout! { struct Room() {} } impl Room { fn find(&self) {} }",
    "src/estimate.rs": "use crate::Saved; pub struct Report; impl<'a> Saved<'a> { pub fn answers(&self) {} }",
    "host/src/lib.rs": "mod read; mod release;",
    "host/src/read/mod.rs": "mod csv; mod npy;",
    "host/src/read/csv.rs": "use super::npy::Npy; pub struct Csv;",
    "host/src/read/npy.rs": "use super::csv::Csv; pub struct Npy;",
    "host/src/release.rs": "use crate::read::csv::Csv; pub struct Release;",
    "cli/src/lib.rs": "mod report; pub fn run() { report::words::say() }",
    "cli/src/report/mod.rs": "pub mod words; mod json; pub use json::Json; pub use words::say;",
    "cli/src/report/words.rs": "use super::Json; pub fn say() {}",
    "cli/src/report/json.rs": "pub struct Json;",
}


def check(root, changed="", addition=""):
    for name, text in CORE.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(f"{text}\n{addition if name == changed else ''}\n")
    done = subprocess.run([sys.executable, CHECK, root], capture_output=True, text=True, check=False)
    return done.returncode, done.stderr


@pytest.mark.parametrize(
    "addition",
    [
        "",
        "// use crate::plan::Plan;\n/* crate::plan::Plan */",
        """const A: (char, &str, &str) = ('"', "crate::plan::Plan \\" crate::plan", r#"" crate::plan::Plan"#);""",
        "#[cfg(test)] mod tests { use crate::plan::Plan; }",
        "fn f(list: &str) { list.find('a'); }",
        "mod inner { use super::super::tally::Tally; }",
    ],
)
def test_a_tree_in_layers_passes(tmp_path, addition):
    assert check(tmp_path, "src/privacy/tally.rs", addition) == (0, "")


@pytest.mark.parametrize(
    ("addition", "imported"),
    [
        ("use crate::plan::Plan;", "plan"),
        ("use crate::{error::Error as Failure, plan::{self as other}};", "plan"),
        ("use super::super::plan::Plan;", "plan"),
        ("use crate::plan::*;", "plan"),
        ("use crate::plan::Reader as Other;", "plan"),
        ("use crate::Saved;", "plan"),
        ("use crate::Report;", "estimate"),
        ("use crate::Root;", "crate"),
        ("use crate::*;", "crate"),
        ("fn f<'a>(_: &'a u8) { crate::plan() }", "plan"),
        ("fn f(tally: Tally) { tally.guess() }", "plan"),
        ("#[cfg(not(test))] use crate::plan::Plan;", "plan"),
        ("#[cfg(test)] mod tests { fn f() {} } use crate::plan::Plan;", "plan"),
        ("mod inner { use super::super::super::plan::Plan; }", "plan"),
    ],
)
def test_trusted_code_cannot_reach_further_by_any_road(tmp_path, addition, imported):
    status, message = check(tmp_path, "src/privacy/tally.rs", addition)
    assert status == 1 and f"src/privacy/tally.rs: `privacy` is trusted, and must not import `{imported}`" in message


def test_the_codecs_cannot_import_the_rest_of_the_trusted_code(tmp_path):
    status, message = check(tmp_path, "src/wire.rs", "use crate::privacy::tally::Tally;")
    assert status == 1 and "`wire` is trusted, and must not import `privacy`" in message


@pytest.mark.parametrize(
    ("file", "addition", "step"),
    [
        ("src/plan/open.rs", "use crate::Report;", "`plan` imports `estimate`"),
        ("src/plan/open.rs", "fn f(plan: Plan) { plan.answers() }", "`plan` imports `estimate`"),
        ("host/src/read/npy.rs", "use crate::release::Release;", "`read` imports `release`"),
        ("cli/src/report/json.rs", "use super::say;", "`report::json` imports `report::words`"),
        ("cli/src/report/json.rs", "fn f() { crate::run() }", "`report::json` imports `crate`"),
    ],
)
def test_a_cycle_fails_and_is_named(tmp_path, file, addition, step):
    status, message = check(tmp_path, file, addition)
    assert status == 1 and "a cycle of imports" in message and f"{step} in {file}" in message
