//! Statuses and their messages.

use core::ffi::c_char;
use core::num::NonZeroI32;

/// Success. Every other status is positive, and no status ever changes its number.
pub const GEODP_OK: i32 = 0;
/// An argument or option is null, out of range, or does not suit the others.
pub const GEODP_INVALID_ARGUMENT: i32 = 1;
/// A buffer is smaller than its size function asks.
pub const GEODP_BUFFER_TOO_SMALL: i32 = 2;
/// The workload is malformed.
pub const GEODP_INVALID_WORKLOAD: i32 = 3;
/// The budget is missing, malformed, too extreme, or one that the plan's noise cannot meet.
pub const GEODP_INVALID_BUDGET: i32 = 4;
/// Saved bytes are truncated, altered, or not of the expected kind.
pub const GEODP_DAMAGED: i32 = 5;
/// Saved bytes come from a newer version of the format.
pub const GEODP_NEWER_VERSION: i32 = 6;
/// A tally or measurement belongs to another plan, or cannot be combined with the others.
pub const GEODP_MISMATCH: i32 = 7;
/// The source of entropy is missing, failed, or looks stuck. Nothing was released.
pub const GEODP_ENTROPY: i32 = 8;
/// The request passes a stated limit on size.
pub const GEODP_TOO_LARGE: i32 = 9;
/// The method, projection, plan or build cannot do what was asked.
pub const GEODP_UNSUPPORTED: i32 = 10;
/// The sampler has no proof, and the caller did not allow that.
pub const GEODP_UNPROVEN: i32 = 11;
/// The progress callback asked to stop.
pub const GEODP_CANCELLED: i32 = 12;
/// A factorisation or an optimiser broke down.
pub const GEODP_NUMERICAL: i32 = 13;
/// A ledger has too little left, or a stream has taken all its steps. Nothing was released or charged.
pub const GEODP_EXHAUSTED: i32 = 66;
/// A journal's flash failed, or has worn out. Nothing was released.
pub const GEODP_STORAGE: i32 = 67;
/// A handle is null, uninitialised, of another kind, or was moved.
pub const GEODP_INVALID_HANDLE: i32 = 64;
/// A bug in geodp. Please report it, and initialise the call's handles again.
pub const GEODP_INTERNAL: i32 = 65;

/// Why a call failed. Every call that takes one fills it, on success too. Pass NULL if the status is enough.
/// On bare metal it has the status alone, unless the library is built with the feature `error-details`.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct geodp_error {
    /// What the call returned.
    pub status: i32,
    /// The row of the matrix or the record at fault, counted from zero; -1 if there is none.
    pub row: i64,
    /// Its column or axis; -1 if there is none.
    pub column: i64,
    /// The cause and the fix, in UTF-8, ending in a zero byte. It is fixed text, and never holds data.
    pub message: [c_char; 256],
}

impl Default for geodp_error {
    fn default() -> Self {
        Self { status: GEODP_OK, row: -1, column: -1, message: [0; _] }
    }
}

/// The kind of a status, as a static string.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_status_message(status: i32) -> *const c_char {
    let message = match status {
        GEODP_OK => c"success",
        GEODP_INVALID_ARGUMENT => c"invalid argument",
        GEODP_BUFFER_TOO_SMALL => c"buffer too small",
        GEODP_INVALID_WORKLOAD => c"invalid workload",
        GEODP_INVALID_BUDGET => c"invalid budget",
        GEODP_DAMAGED => c"damaged bytes",
        GEODP_NEWER_VERSION => c"saved by a newer version",
        GEODP_MISMATCH => c"made for another plan or guarantee",
        GEODP_ENTROPY => c"no usable entropy",
        GEODP_TOO_LARGE => c"too large",
        GEODP_UNSUPPORTED => c"unsupported",
        GEODP_UNPROVEN => c"unproven sampler not allowed",
        GEODP_CANCELLED => c"cancelled",
        GEODP_NUMERICAL => c"numerical breakdown",
        GEODP_EXHAUSTED => c"too little budget left",
        GEODP_STORAGE => c"storage failed",
        GEODP_INVALID_HANDLE => c"invalid handle",
        GEODP_INTERNAL => c"internal error",
        _ => c"unknown status",
    };
    message.as_ptr()
}

/// The library's version, such as "0.1.0", as a static string.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_version() -> *const c_char {
    concat!(env!("CARGO_PKG_VERSION"), "\0").as_ptr().cast()
}

unsafe extern "C" {
    /// Bare metal only: you define this, and geodp calls it on a bug of its own. It must not return. Firmware that only
    /// tallies and measures never reaches it, and need not define it.
    pub fn geodp_panic() -> !;
}

/// An error of the core, or of this layer.
#[derive(Clone, Copy)]
pub(crate) struct Failure {
    status: NonZeroI32,
    #[cfg(feature = "error-details")]
    details: Details,
}

/// A message and a place.
type Details = (&'static str, Option<(u32, u32)>);

pub(crate) type Result<T = ()> = core::result::Result<T, Failure>;

impl Failure {
    pub const fn new(status: i32, message: &'static str) -> Self {
        Self::with_details(status, (message, None))
    }

    #[cfg_attr(not(feature = "error-details"), expect(unused_variables))]
    const fn with_details(status: i32, details: Details) -> Self {
        Self {
            status: if let Some(status) = NonZeroI32::new(status) { status } else { NonZeroI32::MAX },
            #[cfg(feature = "error-details")]
            details,
        }
    }

    fn details(self) -> Details {
        #[cfg(feature = "error-details")]
        return self.details;
        #[cfg(not(feature = "error-details"))]
        ("see the status, or build with the feature error-details", None)
    }

    pub const fn invalid(message: &'static str) -> Self {
        Self::new(GEODP_INVALID_ARGUMENT, message)
    }

    pub const fn too_small() -> Self {
        Self::new(
            GEODP_BUFFER_TOO_SMALL,
            "a buffer is too small: give it as many bytes as its size function says",
        )
    }
}

impl From<geodp::Error> for Failure {
    fn from(error: geodp::Error) -> Self {
        Self::with_details(error.status() as i32, (error.message(), error.place()))
    }
}

pub(crate) fn ensure(condition: bool, failure: Failure) -> Result {
    if condition { Ok(()) } else { Err(failure) }
}

/// Runs the body of an exported function, and returns its status. No panic leaves it.
#[inline]
pub(crate) fn guarded(error: Option<&mut geodp_error>, body: impl FnOnce() -> Result) -> i32 {
    #[cfg(feature = "std")]
    let body = || {
        let bug = Failure::new(GEODP_INTERNAL, "a bug in geodp stopped this call: please report it");
        std::panic::catch_unwind(core::panic::AssertUnwindSafe(body)).unwrap_or(Err(bug))
    };
    report(body(), error)
}

/// Fills `error`, and returns the status.
#[inline(always)]
fn report(outcome: Result, error: Option<&mut geodp_error>) -> i32 {
    let status = outcome.err().map_or(GEODP_OK, |failure| failure.status.get());
    error.map_or(status, |error| explain(status, outcome, error))
}

#[inline(never)]
fn explain(status: i32, outcome: Result, error: &mut geodp_error) -> i32 {
    let (message, place) = outcome.err().map_or(("", None), Failure::details);
    error.status = status;
    (error.row, error.column) = place.map_or((-1, -1), |(row, column)| (row.into(), column.into()));
    write_text(message, &mut error.message);
    status
}

/// The core's strings have no zero byte at the end, so C gets a copy.
pub(crate) fn write_text(text: &str, out: &mut [c_char]) {
    let kept = text.bytes().take(out.len().saturating_sub(1));
    out.iter_mut().zip(kept.chain([0])).for_each(|(slot, byte)| *slot = byte as c_char);
}
