//! Why a command stopped early.

use std::path::Path;

use crate::Error;
use geodp::Status;

pub type Result<T> = std::result::Result<T, Stop>;

#[derive(Debug)]
pub enum Stop {
    Failed(Error),
    /// Whoever read the report has seen enough, as `head` does. That is no failure.
    ReaderLeft,
}

impl Stop {
    pub fn in_file(self, path: &Path) -> Self {
        match self {
            Self::Failed(error) => Self::Failed(error.in_file(path)),
            Self::ReaderLeft => self,
        }
    }
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

impl From<geodp::Error> for Stop {
    fn from(error: geodp::Error) -> Self {
        Self::Failed(from_core(error))
    }
}

pub fn from_core(error: geodp::Error) -> Error {
    match error.status() {
        Status::Entropy | Status::Numerical | Status::Cancelled | Status::BufferTooSmall => {
            Error::failure(error.to_string())
        }
        _ => Error::input(error.to_string()),
    }
}

/// A fault of usage or input, with its remedy.
pub fn wrong(cause: impl Into<String>, fix: impl Into<String>) -> Stop {
    Error::input(cause).with_fix(fix).into()
}

/// Blames a file for whatever a result fails with.
pub trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T>;
}

impl<T, E: Into<Stop>> InFile<T> for std::result::Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|error| error.into().in_file(path))
    }
}
