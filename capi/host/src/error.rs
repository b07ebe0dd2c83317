//! Errors, which C reads through functions.

use std::ffi::{CStr, CString, c_char};

use geodp_host::{Error, ErrorKind};

use crate::call::c_text;

/// Why a call failed.
pub struct geodp_host_error {
    pub(crate) status: i32,
    kind: &'static CStr,
    message: CString,
}

impl geodp_host_error {
    pub(crate) fn new(error: &Error) -> Self {
        let kind = match error.kind() {
            ErrorKind::Input => c"input",
            ErrorKind::Budget => c"budget",
            ErrorKind::Exhausted => c"exhausted",
            ErrorKind::Format => c"format",
            ErrorKind::TooLarge => c"too-large",
            ErrorKind::Entropy => c"entropy",
            ErrorKind::Cancelled => c"cancelled",
            _ => c"failure",
        };
        Self { status: error.exit_status().into(), kind, message: c_text(error.to_string()) }
    }
}

/// The place, the cause and the fix; "" for NULL. Under `--on-invalid error` it can show a private value.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_error_message(error: Option<&geodp_host_error>) -> *const c_char {
    error.map_or(c"", |error| &error.message).as_ptr()
}

/// "input", "budget", "exhausted" (of a ledger), "format" (of saved bytes), "too-large", "entropy", "cancelled" or
/// "failure"; "" for NULL.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_error_kind(error: Option<&geodp_host_error>) -> *const c_char {
    error.map_or(c"", |error| error.kind).as_ptr()
}

/// The command's exit status for it; 0 for NULL.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_error_status(error: Option<&geodp_host_error>) -> i32 {
    error.map_or(0, |error| error.status)
}

/// Ends an error.
#[unsafe(no_mangle)]
pub extern "C" fn geodp_host_error_free(error: Option<Box<geodp_host_error>>) {
    drop(error);
}
