//! The Python package's library: the public C interface, and the command so that the wheel can ship it.

extern crate geodp_capi;
extern crate geodp_capi_host;

use std::ffi::{CStr, OsString, c_char};
use std::panic::catch_unwind;

/// Runs the command, whose first word is its own name, and returns its exit status.
///
/// # Safety
/// `words` points to `count` C strings.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn geodp_python_main(words: *const *const c_char, count: usize) -> i32 {
    // SAFETY: the caller's promise.
    let word = |index: usize| argument(unsafe { CStr::from_ptr(*words.add(index)) }.to_bytes());
    let words: Vec<OsString> = (0..count).map(word).collect();
    catch_unwind(|| geodp_cli::run(words)).map_or(1, i32::from)
}

#[cfg(unix)]
fn argument(bytes: &[u8]) -> OsString {
    std::os::unix::ffi::OsStringExt::from_vec(bytes.to_vec())
}

#[cfg(not(unix))]
fn argument(bytes: &[u8]) -> OsString {
    String::from_utf8_lossy(bytes).into_owned().into()
}
