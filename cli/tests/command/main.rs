//! Runs the built command as a user would.

mod answers;
mod faults;
mod fleets;
mod ledger;
mod many_reports;
mod packed;
mod per_cell;
mod planning;
mod prepared;
mod privacy;
mod publications;
mod refusals;
mod streams;
mod synthetic;
mod timing_safe;
mod total;
mod whole;
mod windows;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

const PEOPLE: &str = "--records people.csv --domain domain.json";
/// So large a budget that answers can be rounded to the true ones.
const EXACT: &str = "--rho 1e9";

/// Queries whose best pure noise is K-norm noise. For many others, `--method k-norm` comes to Laplace noise.
const K_NORM_QUERIES: &str = "1,1,-1,0\n1,-1,1,1\n1,0,1,-1\n";

/// A scratch folder with the sample data in it.
struct Folder(tempfile::TempDir);

struct Ran {
    status: Option<i32>,
    stdout: String,
    stderr: String,
}

impl Folder {
    fn new() -> Self {
        let folder = Self(tempfile::tempdir().unwrap());
        let data = Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples/data");
        fs::copy(data.join("people.csv"), folder.path("people.csv")).unwrap();
        fs::copy(data.join("people-domain.json"), folder.path("domain.json")).unwrap();
        folder.with("four.csv", "10\n20\n30\n40\n")
    }

    fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        fs::write(self.path(name), content).unwrap();
        self
    }

    fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.path(name)).unwrap()
    }

    fn names(&self) -> Vec<PathBuf> {
        let mut names: Vec<_> =
            fs::read_dir(self.0.path()).unwrap().map(|entry| entry.unwrap().path()).collect();
        names.sort();
        names
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_geodp"));
        command.args(line.split_whitespace()).current_dir(self.0.path());
        command
    }

    fn run(&self, line: &str) -> Ran {
        Ran::of(&mut self.command(line))
    }

    /// A shell script, in which `$GEODP` is the command.
    #[cfg(unix)]
    fn shell(&self, script: &str) -> Ran {
        Ran::of(
            Command::new("sh")
                .args(["-c", script])
                .env("GEODP", env!("CARGO_BIN_EXE_geodp"))
                .current_dir(self.0.path()),
        )
    }

    #[track_caller]
    fn ok(&self, line: &str) -> Ran {
        let ran = self.run(line);
        assert_eq!(ran.status, Some(0), "{line}: {}", ran.stderr);
        ran
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json")).stdout).unwrap()
    }

    /// Asserts exit status 2, a message with all these words, no results, and no new file.
    #[track_caller]
    fn refuses(&self, line: &str, words: &[&str]) {
        let (before, ran) = (self.names(), self.run(line));
        assert_eq!((ran.status, &*ran.stdout), (Some(2), ""), "{line}: {}", ran.stderr);
        assert!(words.iter().all(|word| ran.stderr.contains(word)), "{line}: {}", ran.stderr);
        assert!(!ran.stderr.contains("guarantee:"), "{line}: {}", ran.stderr);
        assert_eq!(self.names(), before, "{line}");
    }

    /// The sample's records, without their header.
    fn people(&self) -> Vec<Vec<String>> {
        rows(&self.read("people.csv")).split_off(1)
    }
}

impl Ran {
    fn of(command: &mut Command) -> Self {
        let (output, text) =
            (command.output().unwrap(), |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned());
        Self { status: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
    }
}

fn rows(text: &str) -> Vec<Vec<String>> {
    let reader = csv::ReaderBuilder::new().has_headers(false).from_reader(text.as_bytes());
    reader.into_records().map(|record| record.unwrap().iter().map(str::to_owned).collect()).collect()
}

#[track_caller]
fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[track_caller]
fn numbers(list: &Value) -> Vec<f64> {
    list.as_array().unwrap().iter().map(number).collect()
}

fn rounded(report: &Value) -> Vec<i64> {
    numbers(&report["answers"]).iter().map(|answer| answer.round() as i64).collect()
}

#[track_caller]
fn assert_near(value: f64, expected: f64) {
    assert!((value / expected - 1.0).abs() < 1e-3, "{value} is not {expected}");
}
