//! One error type for the whole core: a status for programs, a message for people, and a place.

use core::fmt;

/// What kind of thing went wrong. The numbers are those of the C ABI, and never change.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[repr(i32)]
pub enum Status {
    /// An argument or option is out of range, or does not suit the others.
    InvalidArgument = 1,
    /// A buffer is smaller than its size function asks.
    BufferTooSmall = 2,
    /// The workload is malformed.
    InvalidWorkload = 3,
    /// The budget is malformed, too extreme, or one that the plan's noise cannot meet.
    InvalidBudget = 4,
    /// Saved bytes are truncated, altered, or not of the expected kind.
    Damaged = 5,
    /// Saved bytes come from a newer version of the format, or hold a kind of thing that this version does not know.
    NewerVersion = 6,
    /// A tally or measurement belongs to another plan, or cannot be combined with the others.
    Mismatch = 7,
    /// The source of entropy failed, or looks stuck.
    Entropy = 8,
    /// The request passes a stated limit on size.
    TooLarge = 9,
    /// The method, projection or plan cannot do what was asked.
    Unsupported = 10,
    /// The sampler has no proof, and the caller did not allow that.
    Unproven = 11,
    /// The progress callback asked to stop.
    Cancelled = 12,
    /// A factorisation or an optimiser broke down.
    Numerical = 13,
    /// A ledger has too little left, or a stream has taken all its steps. Nothing was released or charged.
    Exhausted = 66,
    /// A journal's flash failed, or has worn out. Nothing was released.
    Storage = 67,
}

/// A failure, with a message that names the cause and the fix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Error {
    status: Status,
    details: Details,
}

/// What an error says beyond its status.
#[cfg(feature = "error-details")]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Details(&'static str, Option<(u32, u32)>, Option<core::num::NonZeroU32>);

/// Without details an error fits in a register, and its text is not linked.
#[cfg(not(feature = "error-details"))]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Details;

#[cfg(feature = "error-details")]
impl Details {
    const fn new(message: &'static str, place: Option<(u32, u32)>) -> Self {
        Self(message, place, None)
    }

    const fn get(self) -> (&'static str, Option<(u32, u32)>) {
        (self.0, self.1)
    }

    const fn with_least_bytes(self, bytes: u32) -> Self {
        Self(self.0, self.1, core::num::NonZeroU32::new(bytes))
    }

    fn least_bytes(self) -> Option<u32> {
        self.2.map(u32::from)
    }
}

#[cfg(not(feature = "error-details"))]
impl Details {
    const fn new(_: &'static str, _: Option<(u32, u32)>) -> Self {
        Self
    }

    const fn get(self) -> (&'static str, Option<(u32, u32)>) {
        ("see the status, or build with the feature error-details", None)
    }

    const fn with_least_bytes(self, _: u32) -> Self {
        self
    }

    fn least_bytes(self) -> Option<u32> {
        None
    }
}

/// The result of every fallible call in this crate.
pub type Result<T> = core::result::Result<T, Error>;

impl Error {
    pub(crate) const fn new(status: Status, message: &'static str) -> Self {
        Self { status, details: Details::new(message, None) }
    }

    pub(crate) const fn at(self, row: usize, column: usize) -> Self {
        Self { details: Details::new(self.message(), Some((row as u32, column as u32))), ..self }
    }

    /// Its text will also give the size of the smallest plan that was found.
    pub(crate) fn with_least_bytes(self, bytes: usize) -> Self {
        Self { details: self.details.with_least_bytes(u32::try_from(bytes).unwrap_or(0)), ..self }
    }

    pub(crate) fn least_bytes(&self) -> Option<u32> {
        self.details.least_bytes()
    }

    /// The kind of failure.
    pub const fn status(&self) -> Status {
        self.status
    }

    /// The cause and the fix, with the feature `error-details`, which `alloc` turns on.
    pub const fn message(&self) -> &'static str {
        self.details.get().0
    }

    /// The row and column at fault, counted from zero, where there is one.
    pub const fn place(&self) -> Option<(u32, u32)> {
        self.details.get().1
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some((row, column)) = self.place() {
            write!(f, "row {}, column {}: ", u64::from(row) + 1, u64::from(column) + 1)?;
        }
        f.write_str(self.message())?;
        self.details
            .least_bytes()
            .map_or(Ok(()), |bytes| write!(f, " (the smallest plan takes {bytes} bytes)"))
    }
}

impl core::error::Error for Error {}

pub(crate) const BUFFER_TOO_SMALL: Error = Error::new(
    Status::BufferTooSmall,
    "a buffer is too small: give it as many bytes as its size function says",
);
pub(crate) const DAMAGED: Error = Error::new(
    Status::Damaged,
    "the saved bytes are truncated or altered: copy them again from their source",
);
pub(crate) const NEWER: Error =
    Error::new(Status::NewerVersion, "this was saved by a newer version of geodp: upgrade to read it");

/// `Ok` when the condition holds, else the error.
pub(crate) const fn ensure(condition: bool, error: Error) -> Result<()> {
    if condition { Ok(()) } else { Err(error) }
}
