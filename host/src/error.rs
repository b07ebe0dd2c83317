//! The one error type: where, why, and what to do.

use std::path::Path;
use std::{fmt, io};

use geodp::Status;

/// The result of every fallible call in this crate.
pub type Result<T> = std::result::Result<T, Error>;

/// A fault in the user's input, or a failure of the system. Its text gives the place, the cause and the fix.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

/// What kind of thing went wrong.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A workload, a domain, an option or the data is not valid.
    Input,
    /// The budget is missing, out of range, or one that the plan's noise cannot meet.
    Budget,
    /// The ledger has too little left. Nothing was released or charged.
    Exhausted,
    /// Saved bytes are damaged, come from a newer version, or belong to another plan.
    Format,
    /// The request passes a stated limit on size.
    TooLarge,
    /// The system's source of entropy failed. Nothing was released.
    Entropy,
    /// The listener asked to stop.
    Cancelled,
    /// Whoever read a report from a pipe has seen enough, as `head` does.
    ReaderLeft,
    /// Anything else that is not the input's fault, such as a full disk.
    #[default]
    Failure,
}

#[derive(Clone, Debug, Default)]
struct Details {
    kind: ErrorKind,
    file: Option<String>,
    table: Option<String>,
    line: Option<u64>,
    row: Option<u64>,
    column: Option<String>,
    cause: String,
    fix: Option<String>,
}

impl Error {
    /// An error of this kind, with no place and no fix.
    #[doc(hidden)]
    pub fn new(kind: ErrorKind, cause: impl Into<String>) -> Self {
        Self(Box::new(Details { kind, cause: cause.into(), ..Details::default() }))
    }

    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// What the command exits with: 2 for a fault that the user can mend, and 1 otherwise.
    pub fn exit_status(&self) -> u8 {
        use ErrorKind::*;
        if matches!(self.kind(), Input | Budget | Exhausted | Format | TooLarge) { 2 } else { 1 }
    }

    pub(crate) fn input(cause: impl Into<String>) -> Self {
        Self::new(ErrorKind::Input, cause)
    }

    pub(crate) fn failure(cause: impl Into<String>) -> Self {
        Self::new(ErrorKind::Failure, cause)
    }

    pub(crate) fn no_entropy(error: getrandom::Error) -> Self {
        Self::new(ErrorKind::Entropy, format!("the system's source of entropy failed: {error}"))
    }

    /// Says what to do about it.
    #[must_use]
    pub(crate) fn with_fix(mut self, fix: impl Into<String>) -> Self {
        self.0.fix = Some(fix.into());
        self
    }

    /// Offers another way out, after any that it has.
    #[must_use]
    pub(crate) fn with_other_fix(mut self, fix: &str) -> Self {
        let both = self.0.fix.take().map_or_else(|| fix.to_owned(), |first| format!("{first}, or {fix}"));
        self.with_fix(both)
    }

    /// The line of the fault in a file, counted from 1, or its row in memory, counted from 0.
    pub(crate) fn line(&self) -> Option<u64> {
        self.0.line.or(self.0.row)
    }

    /// Names the file, unless one is named already.
    #[must_use]
    pub(crate) fn in_file(mut self, path: &Path) -> Self {
        let name = if path == Path::new("-") { "standard input".into() } else { path.display().to_string() };
        self.0.file.get_or_insert(name);
        self
    }

    /// Names a publication's table.
    #[must_use]
    pub(crate) fn in_table(mut self, name: &str) -> Self {
        self.0.table.get_or_insert_with(|| format!("table {}", quoted(name)));
        self
    }

    pub(crate) fn at_line(mut self, line: u64) -> Self {
        self.0.line = Some(line);
        self
    }

    pub(crate) fn at_row(mut self, row: u64) -> Self {
        self.0.row = Some(row);
        self
    }

    pub(crate) fn in_column(mut self, column: impl fmt::Display) -> Self {
        self.0.column = Some(column.to_string());
        self
    }
}

/// A fault of usage or input, with its remedy.
pub(crate) fn wrong(cause: impl Into<String>, fix: impl Into<String>) -> Error {
    Error::input(cause).with_fix(fix)
}

/// Blames a file for whatever a result fails with.
pub(crate) trait InFile<T> {
    fn in_file(self, path: &Path) -> Result<T>;
}

impl<T, E: Into<Error>> InFile<T> for std::result::Result<T, E> {
    fn in_file(self, path: &Path) -> Result<T> {
        self.map_err(|error| error.into().in_file(path))
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { file, table, line, row, column, cause, fix, .. } = &*self.0;
        let line = line.map(|line| format!("line {line}")).or(row.map(|row| format!("row {row}")));
        let column = column.as_ref().map(|column| format!("column {column}"));
        let place: Vec<&str> =
            [file, table, &line, &column].into_iter().filter_map(Option::as_deref).collect();
        if !place.is_empty() {
            write!(f, "{}: ", place.join(", "))?;
        }
        f.write_str(cause)?;
        fix.as_ref().map_or(Ok(()), |fix| write!(f, "; {fix}"))
    }
}

impl std::error::Error for Error {}

impl From<geodp::Error> for Error {
    fn from(error: geodp::Error) -> Self {
        let kind = match error.status() {
            Status::InvalidBudget => ErrorKind::Budget,
            Status::Exhausted => ErrorKind::Exhausted,
            Status::Damaged | Status::NewerVersion | Status::Mismatch => ErrorKind::Format,
            Status::TooLarge => ErrorKind::TooLarge,
            Status::Entropy => ErrorKind::Entropy,
            Status::Cancelled => ErrorKind::Cancelled,
            Status::Numerical | Status::BufferTooSmall => ErrorKind::Failure,
            _ => ErrorKind::Input,
        };
        Self::new(kind, error.to_string())
    }
}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::*;
        // A reader that unpacks a file passes its own faults on inside the system's.
        if let Some(own) = error.get_ref().and_then(|inner| inner.downcast_ref::<Self>()) {
            return own.clone();
        }
        match error.kind() {
            NotFound | NotADirectory | InvalidFilename => {
                Self::input("there is no such file").with_fix("check the path")
            }
            IsADirectory => Self::input("this is a folder").with_fix("name a file in it"),
            PermissionDenied => Self::input("permission to read it is denied").with_fix("check its owner"),
            _ => Self::failure(format!("reading failed: {error}")),
        }
    }
}

/// A user's text as it appears in a message: quoted, short, and harmless to a terminal.
pub(crate) fn quoted(text: &str) -> String {
    const SHOWN: usize = 60;
    let mut shown: String = text.chars().take(SHOWN).collect();
    if shown.len() < text.len() {
        shown.push('…');
    }
    format!("{shown:?}")
}

/// The first few of `names`, for a message.
pub(crate) fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let mut names = names.into_iter();
    let shown: Vec<String> = names.by_ref().take(20).map(quoted).collect();
    match names.count() {
        0 => shown.join(", "),
        more => format!("{} and {more} more", shown.join(", ")),
    }
}
