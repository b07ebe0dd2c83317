//! One call from C: its pointers are checked here, and no panic leaves it.

use std::ffi::{CStr, CString, c_char};
use std::panic::{AssertUnwindSafe, catch_unwind};

use geodp_host::{Error, ErrorKind, Result};

use crate::error::geodp_host_error;

/// Where a call leaves its error. Exported functions spell it out, for the header.
type ErrorOut<'a> = Option<&'a mut Option<Box<geodp_host_error>>>;

/// Runs the body of an exported function, unless an earlier one has failed. The error is its status.
fn run<T>(error: ErrorOut, body: impl FnOnce() -> Result<T>) -> std::result::Result<T, i32> {
    if let Some(Some(earlier)) = error {
        return Err(earlier.status);
    }
    let bug = |_| Err(Error::new(ErrorKind::Failure, "a bug in geodp stopped this call: please report it"));
    catch_unwind(AssertUnwindSafe(body)).unwrap_or_else(bug).map_err(|cause| {
        let found = geodp_host_error::new(&cause);
        let status = found.status;
        if let Some(error) = error {
            *error = Some(Box::new(found));
        }
        status
    })
}

/// For a function that returns a status.
pub fn status(error: ErrorOut, body: impl FnOnce() -> Result<()>) -> i32 {
    run(error, body).err().unwrap_or(0)
}

/// For a function that returns a new object.
pub fn object<T>(error: ErrorOut, body: impl FnOnce() -> Result<T>) -> Option<Box<T>> {
    run(error, body).ok().map(Box::new)
}

pub fn invalid(cause: impl Into<String>) -> Error {
    Error::new(ErrorKind::Input, cause)
}

pub fn required<T>(pointer: Option<T>, name: &str) -> Result<T> {
    pointer.ok_or_else(|| invalid(format!("{name} is NULL; check that the call which made it succeeded")))
}

pub unsafe fn optional_text<'a>(start: *const c_char, name: &str) -> Result<Option<&'a str>> {
    // SAFETY: not null, and the caller vouches for the zero byte.
    let bytes = (!start.is_null()).then(|| unsafe { CStr::from_ptr(start) });
    bytes.map(CStr::to_str).transpose().map_err(|_| invalid(format!("{name} is not UTF-8; convert it")))
}

pub unsafe fn text<'a>(start: *const c_char, name: &str) -> Result<&'a str> {
    required(optional_text(start, name)?, name)
}

pub unsafe fn texts<'a>(start: *const *const c_char, count: usize, name: &str) -> Result<Vec<&'a str>> {
    array(start, count, name)?.iter().map(|&each| text(each, name)).collect()
}

/// JSON that may be null.
pub unsafe fn json<T: serde::de::DeserializeOwned + Default>(start: *const c_char, name: &str) -> Result<T> {
    let parsed = optional_text(start, name)?.map(serde_json::from_str).transpose();
    parsed
        .map(Option::unwrap_or_default)
        .map_err(|error| invalid(format!("{name} is not the JSON that is wanted: {error}")))
}

fn check_array<T>(start: *const T, count: usize, name: &str) -> Result<()> {
    required((!start.is_null()).then_some(()), name)?;
    if !start.is_aligned() || count > isize::MAX as usize / size_of::<T>() {
        return Err(invalid(format!(
            "{name} is not aligned, or is longer than any memory; is its length negative?"
        )));
    }
    Ok(())
}

/// `count` values to read. `start` may be null if there are none.
pub unsafe fn array<'a, T>(start: *const T, count: usize, name: &str) -> Result<&'a [T]> {
    if count == 0 {
        return Ok(&[]);
    }
    check_array(start, count, name)?;
    // SAFETY: not null, and aligned; the caller vouches for the length.
    Ok(unsafe { std::slice::from_raw_parts(start, count) })
}

/// Copies `values` to the caller's array of the same length.
pub unsafe fn put_array<T: Copy>(start: *mut T, values: &[T], name: &str) -> Result<()> {
    if !values.is_empty() {
        check_array(start, values.len(), name)?;
        // SAFETY: not null, and aligned; the caller vouches for the length, and `values` is the library's own memory.
        unsafe { start.copy_from_nonoverlapping(values.as_ptr(), values.len()) };
    }
    Ok(())
}

/// Hands out bytes that an object owns; null if there are none.
pub fn lend_bytes(bytes: Option<&[u8]>, size: Option<&mut usize>) -> *const u8 {
    let bytes = bytes.filter(|bytes| !bytes.is_empty());
    if let Some(size) = size {
        *size = bytes.map_or(0, <[u8]>::len);
    }
    bytes.map_or(std::ptr::null(), <[u8]>::as_ptr)
}

/// A zero byte in a user's text would end it early, so it becomes the replacement character.
pub fn c_text(text: impl Into<Vec<u8>>) -> CString {
    CString::new(text)
        .unwrap_or_else(|error| c_text(String::from_utf8_lossy(&error.into_vec()).replace('\0', "\u{fffd}")))
}

/// One line for each text.
pub fn c_lines<'a>(lines: impl Iterator<Item = &'a str>) -> CString {
    c_text(lines.flat_map(|line| [line, "\n"]).collect::<String>())
}
