//! Progress and remarks, for whoever listens.

use geodp::owned::Engine;
use geodp::{Backend, Progress};

use super::Options;
use crate::error::{Error, ErrorKind, Result};

/// Hears of a call while it runs, on the thread that made it.
pub trait Listener: Send + Sync {
    /// The work has come this far. Returning false cancels it.
    fn step(&self, step: Step) -> bool;

    /// Something that the user should know. The call's report has it too.
    fn remark(&self, _: &Remark) {}

    /// Results are about to appear on the terminal, so any progress bar should leave it.
    fn clear(&self) {}
}

/// How far a call has come.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Step {
    /// What is being worked on.
    pub stage: &'static str,
    /// The part of this stage that is done, if that is known.
    pub fraction: Option<f64>,
    /// Whether the fraction depends on private data, and so must reach no log.
    pub is_private: bool,
}

/// One line for the user.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Remark {
    /// How much it matters.
    pub level: Level,
    /// What it says.
    pub text: String,
}

/// How much a remark matters.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Level {
    /// The guarantee, a note or a hint.
    Note,
    /// The user asked for it, but a reader of the results needs to know: they are biased, or not private.
    Caveat,
    /// The results may not be what the user wanted.
    Warning,
}

impl Remark {
    pub(crate) fn new(level: Level, text: impl Into<String>) -> Self {
        Self { level, text: text.into() }
    }
}

impl Options {
    fn step(&self, step: Step) -> bool {
        self.listener.as_ref().is_none_or(|listener| listener.step(step))
    }

    /// The same, for work that this crate can stop itself.
    pub(crate) fn proceed(&self, step: Step) -> Result<()> {
        if self.step(step) {
            Ok(())
        } else {
            Err(Error::new(ErrorKind::Cancelled, "cancelled at the caller's request"))
        }
    }

    /// Starts a stage whose length is not known.
    pub(crate) fn stage(&self, stage: &'static str) {
        self.step(Step { stage, fraction: None, is_private: false });
    }

    pub(crate) fn clear_terminal(&self) {
        self.listener.iter().for_each(|listener| listener.clear());
    }

    /// Tells the listener, and keeps the remark for a report.
    pub(crate) fn remark(&self, remark: Remark, kept: &mut Vec<Remark>) {
        self.listener.iter().for_each(|listener| listener.remark(&remark));
        kept.push(remark);
    }

    pub(crate) fn backend(&self) -> Backend {
        #[cfg(feature = "tuned")]
        return Backend::Tuned { threads: self.threads() };
        #[cfg(not(feature = "tuned"))]
        Backend::Portable
    }

    /// For a call of the core that nobody can cancel.
    pub(crate) fn engine(&self) -> Engine<'static> {
        let mut engine = Engine::default();
        engine.backend = self.backend();
        engine
    }

    /// Makes a long call of the core, and reports its progress.
    pub(crate) fn run<T>(&self, stage: &'static str, call: impl FnOnce(&Engine) -> T) -> T {
        self.stage(stage);
        let monitor = |progress: Progress| {
            self.step(Step { stage: progress.stage, fraction: Some(progress.fraction), is_private: false })
        };
        let mut engine = self.engine();
        engine.monitor = Some(&monitor);
        call(&engine)
    }
}
