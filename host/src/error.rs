//! The one error type: where, why, and what to do.

use std::path::Path;
use std::{fmt, io};

/// The result of reading something.
pub type Result<T> = std::result::Result<T, Error>;

/// A fault in the user's input, or a failure of the system while reading it.
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug, Default)]
struct Details {
    is_input: bool,
    file: Option<String>,
    line: Option<u64>,
    column: Option<String>,
    cause: String,
    fix: Option<String>,
}

impl Error {
    /// A fault that the user can mend.
    pub fn input(cause: impl Into<String>) -> Self {
        Self(Box::new(Details { is_input: true, cause: cause.into(), ..Details::default() }))
    }

    /// A failure that is not the input's fault.
    pub fn failure(cause: impl Into<String>) -> Self {
        Self(Box::new(Details { cause: cause.into(), ..Details::default() }))
    }

    /// Says what to do about it.
    #[must_use]
    pub fn with_fix(mut self, fix: impl Into<String>) -> Self {
        self.0.fix = Some(fix.into());
        self
    }

    /// Whether the input is at fault.
    pub fn is_input(&self) -> bool {
        self.0.is_input
    }

    /// 2 for a fault in the input, and 1 otherwise.
    pub fn exit_status(&self) -> u8 {
        if self.is_input() { 2 } else { 1 }
    }

    /// The line of the fault, counted from 1.
    pub fn line(&self) -> Option<u64> {
        self.0.line
    }

    /// Names the file, unless one is named already.
    #[must_use]
    pub fn in_file(mut self, path: &Path) -> Self {
        let name = if path == Path::new("-") { "standard input".into() } else { path.display().to_string() };
        self.0.file.get_or_insert(name);
        self
    }

    pub(crate) fn at_line(mut self, line: u64) -> Self {
        self.0.line = Some(line);
        self
    }

    pub(crate) fn in_column(mut self, column: impl fmt::Display) -> Self {
        self.0.column = Some(column.to_string());
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { file, line, column, cause, fix, .. } = &*self.0;
        let line = line.map(|line| format!("line {line}"));
        let column = column.as_ref().map(|column| format!("column {column}"));
        let place: Vec<&str> = [file, &line, &column].into_iter().filter_map(Option::as_deref).collect();
        if !place.is_empty() {
            write!(f, "{}: ", place.join(", "))?;
        }
        f.write_str(cause)?;
        fix.as_ref().map_or(Ok(()), |fix| write!(f, "; {fix}"))
    }
}

impl std::error::Error for Error {}

impl From<io::Error> for Error {
    fn from(error: io::Error) -> Self {
        use io::ErrorKind::*;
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
