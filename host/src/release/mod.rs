//! One function for each command. Each makes its quick checks first, and draws noise last.

pub mod answers;
pub mod bounds;
pub mod discrepancy;
pub mod forecast;
mod input;
pub mod measure;
pub mod simulate;
pub mod source;

use geodp::owned::Engine;
use geodp::{Backend, Progress};
use serde::Serialize;

use crate::console::Console;
use crate::files::{Files, Output};
use crate::report::json;
use crate::stop::Result;

/// What every command has at hand.
pub struct Context {
    pub console: Console,
    pub files: Files,
    pub threads: usize,
    pub json: bool,
    pub allow_unproven: bool,
}

impl Context {
    fn backend(&self) -> Backend {
        Backend::Tuned { threads: self.threads }
    }

    /// Makes a long call of the core, and shows its progress.
    pub fn run<T>(&self, stage: &'static str, call: impl FnOnce(&Engine) -> T) -> T {
        self.console.stage(stage);
        let monitor = |progress: Progress| {
            self.console.progress(progress.stage, progress.fraction);
            true
        };
        let mut engine = Engine::default();
        engine.backend = self.backend();
        engine.monitor = Some(&monitor);
        call(&engine)
    }

    /// Prints a report in the form that was asked for.
    fn print(&self, object: &impl Serialize, text: impl FnOnce() -> String) -> Result<()> {
        self.console.idle();
        if self.json {
            Output::stdout().write(|out| json::write(out, object))
        } else {
            Output::stdout().write_bytes(text().as_bytes())
        }
    }
}
